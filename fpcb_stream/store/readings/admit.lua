#!lua
-- KEYS: the registry. ARGV: the most series, then names. Returns the names that there is no room for.
local refused = {}
for i = 2, #ARGV do
  if redis.call('SCARD', KEYS[1]) < tonumber(ARGV[1]) then
    redis.call('SADD', KEYS[1], ARGV[i])
  elseif redis.call('SISMEMBER', KEYS[1], ARGV[i]) == 0 then
    table.insert(refused, ARGV[i])
  end
end
return refused
