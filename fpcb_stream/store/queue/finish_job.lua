#!lua flags=allow-oom
-- Acknowledge jobs, and hand their series back to the schedulers.
-- KEYS: due, jobs, queued. ARGV: the group, then for each job: its id, the name, when the series is due, and
-- when it is due instead if nothing has happened to it since the job was queued, or ''.
local due, jobs, queued = unpack(KEYS)
for i = 2, #ARGV, 4 do
  local id, name, next_due, due_after = unpack(ARGV, i, i + 3)
  local is_latest = redis.call('HGET', queued, name) == id
  local score = is_latest and due_after ~= '' and tonumber(redis.call('ZSCORE', due, name))
  -- See release_due for the half. A wake leaves no trace on a series that is due already.
  if score and score % 1 ~= 0 and score > tonumber(next_due) then
    redis.call('ZADD', due, due_after, name)
  else
    redis.call('ZADD', due, 'LT', next_due, name)
  end
  if is_latest then redis.call('HDEL', queued, name) end
  redis.call('XACK', jobs, ARGV[1], id)
  redis.call('XDEL', jobs, id)
end
