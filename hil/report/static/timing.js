// The section of a run's page on its latencies and misses.

function timingSection(view, data) {
  const { summary, stages_ms: stages } = data;
  const isReal = summary.clock === "real";
  const measured = Object.keys(LATENCIES).filter((name) => summary.latency_ms[name]);
  const lineOf = (name) => ({ name: LATENCIES[name][0], colour: LATENCIES[name][1] });
  const { delay, wait, deadline } = summary.timing_ms;
  return [
    remark(
      `A result is due ${figure(deadline, "ms")} after the devices' delay of ${figure(delay, "ms")}. `,
      `An incomplete set is held for ${figure(wait, "ms")}. Drag across a chart to zoom, and double-click to go back.`,
      data.stride > 1 && ` Charts show the least and the greatest value of every ${whole(data.stride)} instants.`,
    ),
    timeChart(
      view,
      data,
      isReal ? "Stages against the deadline" : "Simulated stages against the deadline",
      "After the instant (ms)",
      [
        { name: "Last frame in", values: stages.arrived, colour: SKY },
        { name: "Set released", values: stages.released, colour: ORANGE },
        { name: "Result", values: isReal || stages.missed ? stages.finished : null, colour: BLUE },
        { name: "Deadline", values: stages.due, colour: INK, dash: DASHED },
        { name: "Miss", values: stages.missed, colour: RED, dots: 7 },
      ],
      Math.abs(delay) < 1000 ? FROM_ZERO : {},
    ),
    measured.length > 0 &&
      pair(
        timeChart(
          view,
          data,
          "Time in the bench",
          "Latency (ms)",
          ["bench", "estimate"]
            .filter((name) => measured.includes(name))
            .map((name) => ({ ...lineOf(name), values: stages[name] })),
          FROM_ZERO,
        ),
        distributionChart(
          view,
          "Distribution",
          Object.entries(data.distributions).map(([name, curve]) => ({ ...lineOf(name), ...curve })),
        ),
      ),
    table(
      view,
      "latencies",
      [
        ["Latency", (name) => LATENCIES[name][0]],
        ...[
          ["Median", "p50"],
          ["p99", "p99"],
          ["Worst", "max"],
        ].map(([title, rank]) => [title, (name) => figure(summary.latency_ms[name][rank], "ms"), "number"]),
      ],
      measured,
    ),
    missList(view, data),
  ];
}

function missList(view, { summary, misses }) {
  const count = missCount(summary);
  if (!count) return remark("No deadline was missed.");
  const causes = Object.entries(summary.miss_causes)
    .map(([cause, times]) => `${whole(times)} ${cause}`)
    .join(", ");
  return [
    el("h3", {}, counted(count, "miss", "misses")),
    remark(
      `${causes}.`,
      misses.length < count && ` The ${misses.length} that overran most are here; deadline-misses.csv has all.`,
    ),
    table(
      view,
      "misses",
      [
        ["Time", (miss) => seconds(miss.elapsed_s)],
        ["Outcome", (miss) => spaced(miss.outcome)],
        ["Cause", (miss) => miss.cause],
        ["Late by", (miss) => figure(miss.lateness_ms || null, "ms"), "number"],
        ["Absent", (miss) => miss.absent, "prose"],
        ["Detail", (miss) => miss.detail, "prose"],
      ],
      misses,
    ),
  ];
}
