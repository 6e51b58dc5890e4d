#!lua
-- Store readings in their series' raw buckets. Running it twice changes nothing more than once.
-- KEYS: each series' intake. ARGV: the shard, the wall clock, the quiet time, the most readings in a bucket,
-- whether unknown series may be created, and a JSON list for each series of
-- [entry id, field, bucket, value, is for a past day, is beyond a limit].
-- Returns counts, the indices of unknown series, and [entry id, reason] for what could not be stored.
--#include ids
local settled_field, now, quiet, bucket_limit = 'settled:' .. ARGV[1], ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4])
local may_create, batches = ARGV[5] == '1', cjson.decode(ARGV[6])
local stored, late, clamped, unknown, refused = 0, 0, 0, {}, {}

local function store(index, intake, readings)
  local known = redis.call('HMGET', intake, 'changes', 'newest', 'closed_until', settled_field, 'backfill_at')
  if not known[1] and not may_create then return table.insert(unknown, index - 1) end
  local changes, newest, closed_until = tonumber(known[1]) or 0, tonumber(known[2]), tonumber(known[3])
  local settled, raw_prefix = known[4], string.sub(intake, 1, -7) .. 'raw:'
  local buckets, new, new_late, new_clamped, backfill = {}, 0, 0, 0, false

  for _, reading in ipairs(readings) do
    local id, field, bucket, value = reading[1], reading[2], reading[3], reading[4]
    local raw = raw_prefix .. bucket
    local old = redis.call('HGET', raw, field)
    -- An entry at or before `settled` was stored by another ingester, and its bucket may be gone by now.
    if (settled and not precedes(settled, id)) or (old and not precedes(old, id)) then
    elseif not old and changes + new >= bucket_limit and redis.call('HLEN', raw) >= bucket_limit then
      table.insert(refused, {id, 'full'})
    else
      redis.call('HSET', raw, field, id .. '|' .. value)
      local instant, changed = tonumber(field), not old or string.match(old, '|(.*)') ~= value
      if not instant then
        instant, changed = tonumber(string.sub(field, 2)), true
        local cleared = redis.call('HGET', raw, 'cleared')
        if not cleared or precedes(cleared, id) then redis.call('HSET', raw, 'cleared', id) end
      elseif not changed then
        local cleared = redis.call('HGET', raw, 'cleared')
        changed = cleared and precedes(old, cleared)
      end
      if changed then
        new, buckets[bucket], backfill = new + 1, true, backfill or reading[5]
        if value ~= '' and (not newest or instant > newest) then newest = instant end
        if closed_until and instant < closed_until then new_late = new_late + 1 end
        if reading[6] then new_clamped = new_clamped + 1 end
      end
    end
  end
  if new == 0 then return end

  local fields = {'changes', changes + new}
  if newest then fields[3], fields[4] = 'newest', newest end
  for bucket in pairs(buckets) do
    table.insert(fields, 'bucket:' .. bucket)
    table.insert(fields, changes + new)
  end
  if backfill then
    if not known[5] or now - known[5] > quiet then redis.call('HSET', intake, 'backfill_since', now) end
    table.insert(fields, 'backfill_at')
    table.insert(fields, now)
  end
  redis.call('HSET', intake, unpack(fields))
  if new_late > 0 then
    redis.call('HINCRBY', intake, 'late', new_late)
    redis.call('HINCRBY', intake, 'amendments', 1)
  end
  if new_clamped > 0 then redis.call('HINCRBY', intake, 'clamped', new_clamped) end
  stored, late, clamped = stored + new, late + new_late, clamped + new_clamped
end

for index, intake in ipairs(KEYS) do
  local done, failure = pcall(store, index, intake, batches[index])
  if not done then
    local reason = type(failure) == 'table' and failure.err or tostring(failure)
    if not string.find(reason, 'WRONGTYPE') then error(failure) end
    for _, reading in ipairs(batches[index]) do table.insert(refused, {reading[1], reason}) end
  end
end
return {stored, late, clamped, unknown, refused}
