#!lua flags=allow-oom
-- Create a group that starts from the stream's first entry, unless it is there. KEYS: the stream. ARGV: the group.
local reply = redis.pcall('XGROUP', 'CREATE', KEYS[1], ARGV[1], '0', 'MKSTREAM')
if reply.err and not string.find(reply.err, 'BUSYGROUP') then return reply end
