#!lua
-- Replace a series' state, if it is still at the revision that was read. Returns whether it was.
-- KEYS: state, intake, bands, latest, record, table, head, and with a new model the key in which its head waits.
-- ARGV: that revision, a JSON plan, then the values that the plan lists, in its order.
local state, intake, bands, latest, record, days, head, next_head = unpack(KEYS)
-- With no intake, it was forgotten meanwhile.
if (redis.call('HGET', state, 'revision') or '') ~= ARGV[1] or redis.call('EXISTS', intake) == 0 then
  if next_head then redis.call('DEL', next_head) end
  return 0
end
if next_head and redis.call('EXISTS', next_head) == 0 then return 0 end
-- A script is not rolled back, so a key of the wrong type must fail it before its first write.
redis.call('HLEN', intake)
redis.call('HLEN', bands)
redis.call('HLEN', latest)
redis.call('LLEN', record)
redis.call('LLEN', days)

local plan, value = cjson.decode(ARGV[2]), 2
local function next_value()
  value = value + 1
  return ARGV[value]
end
local fields, outbox = {}, ''
for i, field in ipairs(plan.state) do
  fields[2 * i - 1], fields[2 * i] = field, next_value()
  if field == 'outbox' then outbox = fields[2 * i] end
end
redis.call('HSET', state, unpack(fields))
for _, field in ipairs(plan.withdrawn) do
  redis.call('HDEL', bands, field)
  redis.call('HDEL', latest, string.match(field, '^%d+/(%d+)$') or '')
end
if plan.new_record then redis.call('DEL', record) end
for _, field in ipairs(plan.bands) do redis.call('HSET', bands, field, next_value()) end
for horizon, at in pairs(plan.latest) do redis.call('HSET', latest, horizon, string.sub(outbox, at[1] + 1, at[2])) end
for _ = 1, plan.records do redis.call('RPUSH', record, next_value()) end
if plan.table then
  redis.call('RENAME', next_head, head)
  redis.call('PERSIST', head)
  if plan.table.dropped < 0 then redis.call('DEL', days) else redis.call('LTRIM', days, plan.table.dropped, -1) end
  for _, block in ipairs(plan.table.replaced) do redis.call('LSET', days, block, next_value()) end
  for _ = 1, plan.table.appended do redis.call('RPUSH', days, next_value()) end
end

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
