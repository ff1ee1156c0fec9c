-- The frames lost when the link that carries all the traffic fails, as time at the offered rate.
package.path = debug.getinfo(1, "S").source:match("^@(.-)[^/]*$") .. "?.lua;" .. package.path
local harness = require("harness")

local function shell(command)
  if command ~= "" and not os.execute(command) then
    error("this command failed: " .. command, 0)
  end
end

harness.run({
  name = "failover",
  parameters = { cut = "", heal = "", flows = 256, percent = 1, least_ms = 1, most_ms = 150 },
  columns = { "pps", "lost_before", "lost", "outage_ms", "passed" },
  measure = function(settings)
    if settings.cut == "" then
      error("set BRAID_CUT to a command that breaks the first link", 0)
    end
    harness.require_positive("percent", "least_ms")
    -- The cut comes halfway, so traffic that never returns must not look like a short outage.
    if settings.seconds * 500 < 2 * settings.most_ms then
      error("BRAID_SECONDS must be at least four times as long as BRAID_MOST_MS", 0)
    end
    harness.send_flows(64, settings.flows)
    -- The first trial starts discovery. The second shows that the rate alone loses nothing.
    harness.trial(settings.percent)
    local calm = harness.trial(settings.percent)
    local ran, trial = pcall(harness.trial, settings.percent, function() shell(settings.cut) end)
    local healed, why = pcall(shell, settings.heal)
    if not (ran and healed) then
      error(ran and why or trial, 0)
    end
    local outage_ms = 1000 * trial.lost / calm.pps
    if outage_ms < settings.least_ms then
      error(("the cut lost %d frames, which is under BRAID_LEAST_MS: "):format(trial.lost)
        .. "BRAID_CUT must break the link that carries the traffic", 0)
    end
    return { {
      pps = math.floor(calm.pps), lost_before = calm.lost, lost = trial.lost,
      outage_ms = outage_ms, passed = calm.lost == 0 and outage_ms <= settings.most_ms,
    } }
  end,
})
