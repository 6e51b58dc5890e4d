#!lua flags=no-writes
-- Every key of a series, at one instant. KEYS: its intake. ARGV: its other parts.
-- Returns, for each key, its part, its type and its content.
local prefix, parts, keys = string.sub(KEYS[1], 1, -7), {'intake', unpack(ARGV)}, {}
for _, field in ipairs(redis.call('HKEYS', KEYS[1])) do
  local bucket = string.match(field, '^bucket:(.*)')
  if bucket then table.insert(parts, 'raw:' .. bucket) end
end
for _, part in ipairs(parts) do
  local kind = redis.call('TYPE', prefix .. part).ok
  if kind == 'hash' then table.insert(keys, {part, kind, redis.call('HGETALL', prefix .. part)}) end
  if kind == 'string' then table.insert(keys, {part, kind, redis.call('GET', prefix .. part)}) end
  if kind == 'list' then table.insert(keys, {part, kind, redis.call('LRANGE', prefix .. part, 0, -1)}) end
end
return keys
