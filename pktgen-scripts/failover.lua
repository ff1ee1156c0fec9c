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
  parameters = { cut = "", heal = "", flows = 256, percent = 1, most_ms = 150 },
  columns = { "pps", "lost_before", "lost", "outage_ms", "passed" },
  measure = function(settings)
    if settings.cut == "" then
      error("set BRAID_CUT to a command that breaks the first link", 0)
    end
    harness.send_flows(64, settings.flows)
    -- The first trial starts discovery. The second shows that the rate alone loses nothing.
    harness.trial(settings.percent)
    local calm = harness.trial(settings.percent)
    local trial = harness.trial(settings.percent, function() shell(settings.cut) end)
    shell(settings.heal)
    local outage_ms = 1000 * trial.lost / calm.pps
    return { {
      pps = math.floor(calm.pps), lost_before = calm.lost, lost = trial.lost,
      outage_ms = outage_ms, passed = calm.lost == 0 and outage_ms <= settings.most_ms,
    } }
  end,
})
