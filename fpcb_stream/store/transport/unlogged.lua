-- Keep the script's one write out of the append-only file, so that an idle service leaves the disk alone.
-- Replicas still get it. A server that lacks this choice logs it as usual.
local function skip_log()
  pcall(function() redis.set_repl(redis.REPL_REPLICA) end)
end
