#!lua flags=allow-oom
-- KEYS: a stream. ARGV: a consumer group, 1 to delete what every group has finished, then entry ids.
--#include finished
redis.call('XACK', KEYS[1], ARGV[1], unpack(ARGV, 3))
if ARGV[2] == '1' then trim_before(KEYS[1], first_needed(groups_of(KEYS[1]))) end
