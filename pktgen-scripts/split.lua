-- How closely the traffic on ports 1 and up follows the configured weights.
package.path = debug.getinfo(1, "S").source:match("^@(.-)[^/]*$") .. "?.lua;" .. package.path
local harness = require("harness")

harness.run({
  name = "split",
  parameters = {
    weights = "7,3", flows = 2000, percent = 10, tolerance_points = 3, most_loss_percent = 1,
  },
  columns = { "port", "expected", "measured", "lost", "passed" },
  measure = function(settings)
    local weights, total, rows = harness.words(settings.weights), 0, {}
    for _, weight in ipairs(weights) do
      if (tonumber(weight) or -1) < 0 then
        error("a weight must be a number, 0 or more, not " .. weight, 0)
      end
      total = total + weight
    end
    if #weights < 2 or total == 0 then
      error("BRAID_WEIGHTS needs two or more weights, and not only zeros", 0)
    end
    harness.require_positive("percent")
    harness.send_flows(64, settings.flows)
    local trial = harness.trial(settings.percent)
    if #trial.by_port ~= #weights then
      error("BRAID_WEIGHTS needs one weight for each receiving port", 0)
    end
    for port, weight in ipairs(weights) do
      local expected = 100 * weight / total
      local measured = 100 * trial.by_port[port] / math.max(trial.received, 1)
      rows[port] = {
        port = port, expected = expected, measured = measured, lost = trial.lost,
        passed = harness.arrived(trial, settings.most_loss_percent)
          and math.abs(measured - expected) <= settings.tolerance_points,
      }
    end
    return rows
  end,
})
