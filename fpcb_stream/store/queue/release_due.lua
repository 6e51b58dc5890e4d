#!lua flags=allow-oom
-- End leases. A series that was woken meanwhile stays due. Queues each one's job, unless one is outstanding.
-- KEYS: due, jobs, queued. ARGV, for each series: the name, the lease's end, when it is next due or '', since
-- when it has had a job or '', and when it is due after that job or ''.
local due, jobs, queued = unpack(KEYS)
for i = 1, #ARGV, 5 do
  local name, lease_end, next_due, since, due_after = unpack(ARGV, i, i + 4)
  if since ~= '' then
    local id = redis.call('HGET', queued, name)
    if not id or #redis.call('XRANGE', jobs, id, id) == 0 then
      id = redis.call('XADD', jobs, '*', 'series', name, 'since', since, 'due_after', due_after)
      redis.call('HSET', queued, name, id)
      -- Any later wake or visit leaves a whole number, so this half tells finish_job that there was none.
      if due_after ~= '' then next_due = next_due .. '.5' end
    end
  end
  if tonumber(redis.call('ZSCORE', due, name)) ~= tonumber(lease_end) then
    if next_due ~= '' then redis.call('ZADD', due, 'LT', ARGV[i + 2], name) end
  elseif next_due ~= '' then
    redis.call('ZADD', due, next_due, name)
  else
    redis.call('ZREM', due, name)
  end
end
