#!lua flags=allow-oom
-- Drop what a series holds of days that have not come, if its state is still at the revision that was read.
-- KEYS: state, intake, bands, latest, record. ARGV: that revision, today, the lines of the record to keep, the
-- first raw bucket to drop, its first instant, and the newest instant before that one.
-- Returns how many readings were dropped, or -1 if the state has changed.
local state, intake, bands, latest, record = unpack(KEYS)
if redis.call('HGET', state, 'revision') ~= ARGV[1] then return -1 end
for _, field in ipairs(redis.call('HKEYS', bands)) do
  if tonumber(string.match(field, '^%d+')) >= tonumber(ARGV[2]) then redis.call('HDEL', bands, field) end
end
redis.call('DEL', latest)
if ARGV[3] == '0' then redis.call('DEL', record) else redis.call('LTRIM', record, 0, ARGV[3] - 1) end

local dropped, raw_prefix = 0, string.sub(intake, 1, -7) .. 'raw:'
for _, field in ipairs(redis.call('HKEYS', intake)) do
  local bucket = string.match(field, '^bucket:(.*)')
  if bucket and tonumber(bucket) >= tonumber(ARGV[4]) then
    dropped = dropped + redis.call('HLEN', raw_prefix .. bucket)
    redis.call('DEL', raw_prefix .. bucket)
    redis.call('HDEL', intake, field)
  end
end
local newest, ended = unpack(redis.call('HMGET', intake, 'newest', 'input_ended_at'))
if newest and tonumber(newest) >= tonumber(ARGV[5]) then redis.call('HSET', intake, 'newest', ARGV[6]) end
if ended and tonumber(ended) >= tonumber(ARGV[5]) then redis.call('HDEL', intake, 'input_ended_at') end
return dropped
