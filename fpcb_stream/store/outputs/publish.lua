#!lua
-- Append a series' messages, but none whose number has been given already. They come in order.
-- KEYS: the stream, and its senders' last numbers. ARGV: the series, its incarnation, then each number and its JSON.
local last = tonumber(redis.call('HGET', KEYS[2], ARGV[1])) or 0
for i = 3, #ARGV, 2 do
  if tonumber(ARGV[i]) > last then
    redis.call('XADD', KEYS[1], '*', 'series', ARGV[1], 'json', ARGV[i + 1], 'incarnation', ARGV[2])
    redis.call('HSET', KEYS[2], ARGV[1], ARGV[i])
  end
end
