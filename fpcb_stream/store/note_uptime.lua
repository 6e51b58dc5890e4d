#!lua
-- Note that a scheduler is at work. Returns when the latest outage began and ended, if there has been one.
-- KEYS: the uptime hash. ARGV: the scheduler's clock, the shortest gap that is an outage, the longest grace,
-- and how often the note goes to the append-only file while there is no outage.
--#include unlogged
local now, shortest, grace, period = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])
local server_now = redis.call('TIME')[1] * 1000
local last, noted, began, ended = unpack(redis.call('HMGET', KEYS[1], 'last', 'noted', 'began', 'ended'))
last, noted = tonumber(last), tonumber(noted)
if last and now - last > shortest then
  -- An outage in the grace of another prolongs that one.
  if not ended or last > ended + grace then began = string.format('%d', last) end
  ended = ARGV[1]
  redis.call('HSET', KEYS[1], 'began', began, 'ended', ended)
elseif last and now >= last and math.floor(now / period) == math.floor(last / period) then
  skip_log()
end
-- While a scheduler whose clock is ahead keeps noting, the others leave it be, or it would find gaps.
if not last or now >= last or math.abs(server_now - noted) > shortest then
  redis.call('HSET', KEYS[1], 'last', ARGV[1], 'noted', string.format('%d', server_now))
  if ended and now < tonumber(ended) then -- the clock has been put back
    redis.call('HDEL', KEYS[1], 'began', 'ended')
    return
  end
end
if ended and tonumber(ended) < now + grace then return {began, ended} end
