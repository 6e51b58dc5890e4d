#!lua
-- Append messages, but none whose number its series has given already. Each series' come in order.
-- KEYS: the stream, and its senders' last numbers. ARGV, for each message: the series, its incarnation, the
-- number and the JSON.
for i = 1, #ARGV, 4 do
  local series, incarnation, number, text = unpack(ARGV, i, i + 3)
  if tonumber(number) > (tonumber(redis.call('HGET', KEYS[2], series)) or 0) then
    redis.call('XADD', KEYS[1], '*', 'series', series, 'json', text, 'incarnation', incarnation)
    redis.call('HSET', KEYS[2], series, number)
  end
end
