--#include ids
-- The earliest of `id` (which may be nil) and the groups' first unfinished entries.
local function first_needed(groups, id)
  for _, group in pairs(groups) do
    if group.unfinished and (not id or precedes(group.unfinished, id)) then id = group.unfinished end
  end
  return id
end

-- Delete the entries before `id`, or all of them if it is nil. Returns how many there were.
local function trim_before(stream, id)
  if id then return redis.call('XTRIM', stream, 'MINID', id) end
  return redis.call('XTRIM', stream, 'MAXLEN', 0)
end
