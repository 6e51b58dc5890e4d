#!lua flags=allow-oom
-- Create a consumer group that starts a little before now, unless it exists.
-- KEYS: the stream. ARGV: the group, the seconds to look back.
local start = (tonumber(redis.call('TIME')[1]) - tonumber(ARGV[2])) .. '000-0'
local reply = redis.pcall('XGROUP', 'CREATE', KEYS[1], ARGV[1], start, 'MKSTREAM')
if reply.err and not string.find(reply.err, 'BUSYGROUP') then return reply end
return 1
