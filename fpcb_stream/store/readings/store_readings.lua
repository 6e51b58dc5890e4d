#!lua
-- Store readings in their series' raw buckets. Running it twice changes nothing more than once.
-- KEYS: each series' intake; on a Cluster, then its buckets. ARGV: the shard, the wall clock, the pause that
-- ends a backfill, the most readings in a bucket, whether unknown series may be created, whether to discard each
-- series' `settled` id, the earliest entry id, and two JSON lists. The first says how many items of the second are
-- each series'. Those run: `<entry id>|<value>`, field, flags, and so on for each reading.
-- Flags: 1 if it is for a past day, plus 2 if it is beyond a limit, or else 4 if it is outside the valid range.
-- Returns counts; the indices of unknown series; [entry, reason] for what could not be stored; the indices of
-- series whose changes all lie in their quiet span; and [index, settled id] where that id left entries out.
--#include ids
local settled_field, now = 'settled:' .. ARGV[1], ARGV[2]
local backfill_pause, bucket_limit = tonumber(ARGV[3]), tonumber(ARGV[4])
local may_create, unsettle, earliest = ARGV[5] == '1', ARGV[6] == '1', ARGV[7]
local lengths, readings = cjson.decode(ARGV[8]), cjson.decode(ARGV[9])
local stored, late, clamped, out_of_range, unknown, refused, quiet, left_out = 0, 0, 0, 0, {}, {}, {}, {}
-- Globals are looked up at each use, and locals are not.
local call, try, tonumber, unpack, pcall, pack = redis.call, redis.pcall, tonumber, unpack, pcall, struct.pack
local format, match, find, sub, byte = string.format, string.match, string.find, string.sub, string.byte
local BAR, LONGEST_RUN, DAY = byte('|'), 2000, 86400000
local wall = tonumber(now)
-- No clock that is right has made an id beyond this. Five seconds allow for a Cluster's nodes to differ.
local latest_true_id = format('%d-0', (call('TIME')[1] + 5) * 1000)
-- These fail the batch, which is then tried again. Any other error is one series' own, and refuses its readings.
local SERVER_FAULTS = {
  '^OOM', '^MISCONF', '^READONLY', '^NOREPLICAS', '^NOPERM', '^CLUSTERDOWN', 'ACL failure',
  'user executing the script', 'Script attempted to',
}
local long_settled = {} -- for each `settled` id, whether it lies before this whole batch
-- A fleet's series have the same few instants and counts, and it is quicker to look one up than to convert it.
local function memo(convert)
  return setmetatable({}, {__index = function(known, key)
    local value = convert(key) or false
    known[key] = value
    return value
  end})
end
local number_of, text_of = memo(tonumber), memo(function(number) return format('%d', number) end)
-- For each bucket: the end of its key, and its field in an intake.
local names_of = memo(function(bucket) return {'raw:' .. bucket, 'bucket:' .. bucket} end)

-- Follow up an HSETNX that gave `added`. Return whether the instant's value changed, or nil and why it could not.
local function put(raw, field, entry, added)
  if added == 1 then
    if call('HLEN', raw) <= bucket_limit then return true end
    call('HDEL', raw, field)
    return nil, 'full'
  end
  if added ~= 0 then return nil, added.err end
  local old = call('HGET', raw, field)
  if not precedes(old, entry) then
    -- An id from the future would otherwise outrank every correction until its time came.
    if not (precedes(latest_true_id, old) and precedes(entry, latest_true_id)) then return false end
  end
  call('HSET', raw, field, entry)
  if not tonumber(field) or match(old, '|.*') ~= match(entry, '|.*') then return true end
  local cleared = call('HGET', raw, 'cleared')
  return cleared and precedes(old, cleared)
end

-- A run of readings that are later than all in their bucket needs no check for repeats, and is written at once.
local run, run_length = {}, 0
local function write_run(raw)
  local length = run_length
  run_length = 0
  call('HSET', raw, unpack(run, 1, length))
end

-- What is to be set in a series' intake. All share one table, since making one costs as much as a command.
local fields = {'changes', '', 'newest', '', 'clock_samples', '', '', ''}

local function store(index, intake, first, last)
  local known = call('HMGET', intake, 'changes', 'newest', 'closed_until', settled_field, 'clock_samples', 'quiet')
  if not known[1] and not may_create then return table.insert(unknown, index - 1) end
  local changes, newest, closed_until = number_of[known[1]] or 0, number_of[known[2]], number_of[known[3]]
  local settled, raw, raw_bucket, names = known[4], nil, nil, nil
  local run_bucket, withdrawn_until -- the bucket last written to; no later instant has been withdrawn
  if settled and unsettle then
    settled = false
    call('HDEL', intake, settled_field)
  elseif settled then
    if long_settled[settled] == nil then long_settled[settled] = precedes(settled, earliest) end
    if long_settled[settled] then settled = false end
  end
  local count = 6
  fields[3], fields[4] = 'newest', known[2] or ''
  local new, new_late, new_clamped, new_outside, backfill, last_bucket = 0, 0, 0, 0, false, nil
  local last_entry, last_instant, skipped, quiet_from, quiet_until
  if known[6] then
    quiet_from, quiet_until = match(known[6], '(%S+) (%S+)')
    quiet_from, quiet_until = tonumber(quiet_from), tonumber(quiet_until)
  end

  for i = first, last, 3 do
    local entry, field, flags = readings[i], readings[i + 1], readings[i + 2]
    -- An entry at or before `settled` was stored by another ingester, and its bucket may be gone by now.
    if not settled or precedes(settled, entry) then
      local instant, changed, fault = tonumber(field), true, nil
      local time = instant or tonumber(sub(field, 2))
      local bucket = (time - time % DAY) / DAY
      local is_value, may_be_full = byte(entry, -1) ~= BAR, changes + new >= bucket_limit
      local joins_run = bucket == run_bucket and is_value and newest and instant > newest and not may_be_full
      if joins_run then
        withdrawn_until = withdrawn_until or tonumber(call('HGET', intake, 'withdrawn_until')) or -math.huge
        joins_run = instant > withdrawn_until and run_length < LONGEST_RUN and not unsettle
      end
      if joins_run then
        run[run_length + 1], run[run_length + 2], run_length = field, entry, run_length + 2
      else
        if run_length > 0 then write_run(raw) end
        if bucket ~= raw_bucket then
          names = names_of[bucket]
          raw, raw_bucket = sub(intake, 1, -7) .. names[1], bucket
        end
        local added = try('HSETNX', raw, field, entry)
        if added ~= 1 or may_be_full then changed, fault = put(raw, field, entry, added) end
        run_bucket = changed and bucket
      end
      if changed then
        if instant and not is_value then
          withdrawn_until = math.max(instant, tonumber(call('HGET', intake, 'withdrawn_until')) or instant)
          call('HSET', intake, 'withdrawn_until', format('%d', withdrawn_until))
        end
        if not instant then
          instant = time
          local cleared = call('HGET', raw, 'cleared')
          if not cleared or precedes(cleared, entry) then
            call('HSET', raw, 'cleared', (match(entry, '^[^|]*')))
          end
        end
        new, backfill = new + 1, backfill or flags % 2 == 1
        last_entry, last_instant = entry, instant
        if quiet_from and (instant < quiet_from or instant >= quiet_until) then quiet_from = nil end
        if bucket ~= last_bucket then
          last_bucket, fields[count + 1], fields[count + 2], count = bucket, names[2], '', count + 2
        end
        if is_value and (not newest or instant > newest) then
          newest, fields[4] = instant, field
        end
        if closed_until and instant < closed_until then new_late = new_late + 1 end
        if flags >= 4 then new_outside = new_outside + 1 elseif flags >= 2 then new_clamped = new_clamped + 1 end
      elseif fault then
        if fault ~= 'full' and not find(fault, 'WRONGTYPE') then error({err = fault}) end
        table.insert(refused, {entry, fault})
      end
    else
      skipped = true
    end
  end
  if run_length > 0 then write_run(raw) end
  if skipped then table.insert(left_out, {index - 1, settled}) end
  if quiet_from then table.insert(quiet, index - 1) end
  if new == 0 then return end

  fields[2] = text_of[changes + new]
  for i = 8, count, 2 do fields[i] = fields[2] end
  if not newest then fields[3], fields[4] = fields[1], fields[2] end
  -- Eight samples of eight bytes: a longer value would cost the hash its compact encoding.
  local arrival = number_of[match(last_entry, '^[^-]*')]
  if arrival > wall then arrival = wall end
  fields[6] = pack('<c0I4f', sub(known[5] or '', -56), arrival / 1000, last_instant - arrival)
  call('HSET', intake, unpack(fields, 1, count))
  if backfill then
    local last = tonumber(call('HGET', intake, 'backfill_at'))
    if not last or math.abs(wall - last) > backfill_pause then call('HSET', intake, 'backfill_since', now) end
    call('HSET', intake, 'backfill_at', now)
  end
  if new_late > 0 then
    call('HINCRBY', intake, 'late', new_late)
    call('HINCRBY', intake, 'amendments', 1)
  end
  if new_clamped > 0 then call('HINCRBY', intake, 'clamped', new_clamped) end
  if new_outside > 0 then call('HINCRBY', intake, 'out_of_range', new_outside) end
  out_of_range = out_of_range + new_outside
  stored, late, clamped = stored + new, late + new_late, clamped + new_clamped
end

local keys, last = KEYS, 0
for index = 1, #lengths do
  local first = last + 1
  last = last + lengths[index]
  local done, failure = pcall(store, index, keys[index], first, last)
  if not done then
    run_length = 0
    local reason = type(failure) == 'table' and failure.err or tostring(failure)
    for _, sign in ipairs(SERVER_FAULTS) do
      if reason:find(sign) then return redis.error_reply(reason) end
    end
    for i = first, last, 3 do table.insert(refused, {readings[i], reason}) end
  end
end
return {stored, late, clamped, out_of_range, unknown, refused, quiet, left_out}
