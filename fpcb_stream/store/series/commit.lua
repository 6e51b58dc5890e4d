#!lua
-- Replace a series' state, if it is still at the revision that was read. Returns whether it was.
-- KEYS: state, intake, bands, latest, record; then, for each part of the model, its draft and its own key.
-- ARGV: that revision, a JSON plan, then the values that the plan lists, in its order.
local state, intake, bands, latest, record = unpack(KEYS)
local current = (redis.call('HGET', state, 'revision') or '') == ARGV[1]
  and redis.call('EXISTS', intake) == 1 -- or it was forgotten meanwhile
for i = 6, #KEYS, 2 do current = current and redis.call('EXISTS', KEYS[i]) == 1 end
if not current then
  for i = 6, #KEYS, 2 do redis.call('DEL', KEYS[i]) end
  return 0
end
-- A script is not rolled back, so a key of the wrong type must fail it before its first write.
redis.call('HLEN', intake)
redis.call('HLEN', bands)
redis.call('HLEN', latest)
redis.call('LLEN', record)

for i = 6, #KEYS, 2 do
  redis.call('PERSIST', KEYS[i])
  redis.call('RENAME', KEYS[i], KEYS[i + 1])
end
local plan, value = cjson.decode(ARGV[2]), 2
local function next_value()
  value = value + 1
  return ARGV[value]
end
local fields = {}
for i, field in ipairs(plan.state) do fields[2 * i - 1], fields[2 * i] = field, next_value() end
redis.call('HSET', state, unpack(fields))
if plan.obsolete then redis.call('HDEL', state, unpack(plan.obsolete)) end
for _, field in ipairs(plan.bands) do redis.call('HSET', bands, field, next_value()) end
for _, field in ipairs(plan.latest) do redis.call('HSET', latest, field, next_value()) end
for _ = 1, plan.records do redis.call('RPUSH', record, next_value()) end

if plan.keep_from then
  for _, field in ipairs(redis.call('HKEYS', bands)) do
    if tonumber(string.match(field, '^%d+')) < plan.keep_from then redis.call('HDEL', bands, field) end
  end
  for _, horizon in ipairs(redis.call('HKEYS', latest)) do
    if tonumber(horizon) > plan.horizons then redis.call('HDEL', latest, horizon) end
  end
end
if plan.closed_until then
  redis.call('HSET', intake, 'closed_until', plan.closed_until)
  -- A reading stored while the day was closing was neither seen nor counted as late.
  local noted = tonumber(redis.call('HGET', intake, 'changes')) ~= plan.changes_seen and redis.call('HGETALL', intake)
  for i = 1, noted and #noted or 0, 2 do
    local bucket = tonumber(string.match(noted[i], '^bucket:(.*)'))
    if bucket and bucket <= plan.last_bucket and tonumber(noted[i + 1]) > plan.changes_seen then
      redis.call('HINCRBY', intake, 'amendments', 1)
    end
  end
end
return 1
