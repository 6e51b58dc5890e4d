#!lua flags=allow-oom
-- KEYS: a stream. ARGV: the most entries, and their greatest age in milliseconds.
-- Returns the groups that lost entries which they had not finished.
--#include ids
local groups = groups_of(KEYS[1])
local oldest = math.max(0, redis.call('TIME')[1] * 1000 - ARGV[2])
local trimmed = redis.call('XTRIM', KEYS[1], 'MAXLEN', ARGV[1])
  + redis.call('XTRIM', KEYS[1], 'MINID', string.format('%d', oldest))
local overrun = {}
if trimmed > 0 then
  local first = redis.call('XRANGE', KEYS[1], '-', '+', 'COUNT', 1)[1]
  for name, group in pairs(groups) do
    if group.unfinished and (not first or precedes(group.unfinished, first[1])) then table.insert(overrun, name) end
  end
end
return overrun
