#!lua
-- Append a message, unless its number has been given already. A sender's messages come in order.
-- KEYS: the stream, and its senders' last numbers. ARGV: the series, the number, the JSON.
if tonumber(ARGV[2]) <= (tonumber(redis.call('HGET', KEYS[2], ARGV[1])) or 0) then return 0 end
redis.call('XADD', KEYS[1], '*', 'series', ARGV[1], 'json', ARGV[3])
redis.call('HSET', KEYS[2], ARGV[1], ARGV[2])
return 1
