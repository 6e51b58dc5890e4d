#!lua flags=allow-oom
-- Lease due series by moving them into the future. Returns each name with the time that it was due.
-- KEYS: due. ARGV: now, the lease's end, the most to take.
local due = redis.call('ZRANGE', KEYS[1], '-inf', ARGV[1], 'BYSCORE', 'LIMIT', 0, ARGV[3], 'WITHSCORES')
for i = 1, #due, 2 do redis.call('ZADD', KEYS[1], ARGV[2], due[i]) end
return due
