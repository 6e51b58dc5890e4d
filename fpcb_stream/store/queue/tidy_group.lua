#!lua flags=allow-oom
-- Drop the entries that a group has acknowledged, and its consumers that are long gone.
-- KEYS: a stream. ARGV: the group, and the milliseconds after which an idle consumer is gone.
--#include ids
local group = groups_of(KEYS[1])[ARGV[1]]
if not group then return end
if group.unfinished then
  redis.call('XTRIM', KEYS[1], 'MINID', group.unfinished)
else
  redis.call('XTRIM', KEYS[1], 'MAXLEN', 0)
end
for _, consumer in ipairs(redis.call('XINFO', 'CONSUMERS', KEYS[1], ARGV[1])) do
  local name, pending, idle = consumer[2], consumer[4], consumer[6]
  if pending == 0 and idle > tonumber(ARGV[2]) then redis.call('XGROUP', 'DELCONSUMER', KEYS[1], ARGV[1], name) end
end
