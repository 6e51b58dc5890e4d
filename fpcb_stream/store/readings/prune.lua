#!lua flags=allow-oom
-- Drop raw buckets that have not changed since they were read.
-- KEYS: the intake, then the buckets. ARGV: as JSON, {bucket: change number}, and {shard: id through which all is stored}.
--#include ids
local raw_prefix = string.sub(KEYS[1], 1, -7) .. 'raw:'
if redis.call('EXISTS', KEYS[1]) == 0 then return end
for shard, id in pairs(cjson.decode(ARGV[2])) do
  local settled = redis.call('HGET', KEYS[1], 'settled:' .. shard)
  if not settled or precedes(settled, id) then redis.call('HSET', KEYS[1], 'settled:' .. shard, id) end
end
for bucket, change in pairs(cjson.decode(ARGV[1])) do
  if tonumber(redis.call('HGET', KEYS[1], 'bucket:' .. bucket)) == change then
    redis.call('HDEL', KEYS[1], 'bucket:' .. bucket)
    redis.call('DEL', raw_prefix .. bucket)
  end
end
