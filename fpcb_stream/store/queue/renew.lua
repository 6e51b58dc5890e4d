#!lua flags=allow-oom
-- Renew a consumer's hold on entries, but not on any that another has taken over since.
-- KEYS: a stream. ARGV: the group, the consumer, the first and the last id, and how many there are.
for _, pending in ipairs(redis.call('XPENDING', KEYS[1], ARGV[1], ARGV[3], ARGV[4], ARGV[5], ARGV[2])) do
  -- XCLAIM would silently drop an entry that has been trimmed, and its loss would go uncounted.
  if #redis.call('XRANGE', KEYS[1], pending[1], pending[1]) == 1 then
    redis.call('XCLAIM', KEYS[1], ARGV[1], ARGV[2], 0, pending[1], 'JUSTID')
  end
end
