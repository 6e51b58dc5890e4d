#!lua flags=allow-oom
-- KEYS: a stream.
-- ARGV: the most entries, and their greatest age in milliseconds; the archiver's group, and the most entries
-- while that group is spared (0 not to spare it); for a stream that only the service reads, the age at which
-- an entry goes that no group needs, and otherwise 0.
-- Returns the groups that lost entries which they had not finished.
--#include finished
local stream, most, archiver, backlog = KEYS[1], tonumber(ARGV[1]), ARGV[3], tonumber(ARGV[4])
local groups, now = groups_of(stream), redis.call('TIME')[1] * 1000
local function id_at_age(age) return string.format('%d-0', math.max(0, now - age)) end

local spared = backlog > 0 and groups[archiver] and groups[archiver].unfinished
local trimmed = redis.call('XTRIM', stream, 'MAXLEN', spared and math.max(most, backlog) or ARGV[1])
  + trim_before(stream, first_needed({{unfinished = spared}}, id_at_age(ARGV[2])))
-- XTRIM cannot stop at an id and at a length at once. The rounds are limited, since Redis waits meanwhile.
for _ = 1, spared and 20 or 0 do
  local length = redis.call('XLEN', stream)
  if length <= most then break end
  local finished = #redis.call('XRANGE', stream, '-', '(' .. spared, 'COUNT', math.min(length - most, 500))
  if finished == 0 then break end
  trimmed = trimmed + redis.call('XTRIM', stream, 'MAXLEN', length - finished)
end
if ARGV[5] ~= '0' then
  local needing = {}
  for name, group in pairs(groups) do
    if spared or name ~= archiver then needing[name] = group end
  end
  trimmed = trimmed + trim_before(stream, first_needed(needing, id_at_age(ARGV[5])))
end

local overrun = {}
if trimmed > 0 then
  local first = redis.call('XRANGE', stream, '-', '+', 'COUNT', 1)[1]
  for name, group in pairs(groups) do
    if group.unfinished and (not first or precedes(group.unfinished, first[1])) then table.insert(overrun, name) end
  end
end
return overrun
