#!lua flags=allow-oom
-- Acknowledge a job, and hand its series back to the schedulers.
-- KEYS: due, jobs, queued. ARGV: the group, the job's id, the name, when the series is due.
local due, jobs, queued = unpack(KEYS)
redis.call('ZADD', due, 'LT', ARGV[4], ARGV[3])
if redis.call('HGET', queued, ARGV[3]) == ARGV[2] then redis.call('HDEL', queued, ARGV[3]) end
redis.call('XACK', jobs, ARGV[1], ARGV[2])
redis.call('XDEL', jobs, ARGV[2])
