-- Whether stream entry id `a` comes before `b`.
local function precedes(a, b)
  local a_time, a_count = string.match(a, '^(%d+)-(%d+)')
  local b_time, b_count = string.match(b, '^(%d+)-(%d+)')
  if a_time ~= b_time then return tonumber(a_time) < tonumber(b_time) end
  return tonumber(a_count) < tonumber(b_count)
end

-- The stream's consumer groups, each with `unfinished`: the first entry that it has yet to acknowledge.
local function groups_of(stream)
  local groups = {}
  if redis.call('EXISTS', stream) == 0 then return groups end
  for _, fields in ipairs(redis.call('XINFO', 'GROUPS', stream)) do
    local group = {}
    for i = 1, #fields, 2 do group[fields[i]] = fields[i + 1] end
    if group.pending > 0 then
      group.unfinished = redis.call('XPENDING', stream, group.name, '-', '+', 1)[1][1]
    else
      local unread = redis.call('XRANGE', stream, '(' .. group['last-delivered-id'], '+', 'COUNT', 1)[1]
      group.unfinished = unread and unread[1]
    end
    groups[group.name] = group
  end
  return groups
end
