-- How closely the traffic on ports 1 and up follows the configured weights.
package.path = debug.getinfo(1, "S").source:match("^@(.-)[^/]*$") .. "?.lua;" .. package.path
local harness = require("harness")

harness.run({
  name = "split",
  parameters = { weights = "7,3", flows = 2000, percent = 10, tolerance_points = 3 },
  columns = { "port", "expected", "measured", "passed" },
  measure = function(settings)
    local weights, total, rows = harness.words(settings.weights), 0, {}
    for _, weight in ipairs(weights) do
      total = total + weight
    end
    harness.send_flows(64, settings.flows)
    local trial = harness.trial(settings.percent)
    if #trial.by_port ~= #weights then
      error("BRAID_WEIGHTS needs one weight for each receiving port", 0)
    end
    for port, weight in ipairs(weights) do
      local expected = 100 * weight / total
      local measured = 100 * trial.by_port[port] / math.max(trial.received, 1)
      rows[port] = {
        port = port, expected = expected, measured = measured,
        passed = math.abs(measured - expected) <= settings.tolerance_points,
      }
    end
    return rows
  end,
})
