#!lua flags=allow-oom
-- End a lease. A series that was woken meanwhile stays due. Queues its job, unless one is outstanding.
-- KEYS: due, jobs, queued. ARGV: the name, the lease's end, when it is next due or '', since when it has
-- had a job or ''.
local due, jobs, queued = unpack(KEYS)
local name, next_due = ARGV[1], ARGV[3]
if ARGV[4] ~= '' then
  local id = redis.call('HGET', queued, name)
  if not id or #redis.call('XRANGE', jobs, id, id) == 0 then
    redis.call('HSET', queued, name, redis.call('XADD', jobs, '*', 'series', name, 'since', ARGV[4]))
  end
end
if tonumber(redis.call('ZSCORE', due, name)) ~= tonumber(ARGV[2]) then
  if next_due ~= '' then redis.call('ZADD', due, 'LT', next_due, name) end
elseif next_due ~= '' then
  redis.call('ZADD', due, next_due, name)
else
  redis.call('ZREM', due, name)
end
