// The sections of a run's page.

const VERDICT_TONES = { pass: "good", fail: "bad", error: "bad" };
const LATENCIES = { estimate: ["Estimate", ORANGE], bench: ["Bench", BLUE], end_to_end: ["End to end", PURPLE] };
const COUNTERS = ["absent", "late_frames", "bad_frames", "flagged_frames", "duplicate_frames", "future_frames",
  "uneven_stamps", "reordered_frames", "reconnects"];

const missCount = ({ instants }) => instants.total - instants.on_time;
const scoredFaults = (summary) => summary.faults.filter((fault) => fault.reached);
const detectedOf = (summary) => `${scoredFaults(summary).filter((fault) => fault.detected).length} of ${scoredFaults(summary).length}`;
const verdictBadge = (verdict) => badge(VERDICT_TONES[verdict] || "unsure", verdict);
const startOf = (summary) => `${summary.start.slice(0, 19).replace("T", " ")} UTC`;

function heading(kind, title, mark, facts) {
  return [
    el("p", { class: "kicker" }, `gridhil · ${kind}`),
    el("div", { class: "title" }, el("h1", {}, title), mark),
    el("p", { class: "remark" }, facts.filter(Boolean).join(" · ")),
  ];
}

function verdictSection(view, { summary, span_s, alarm_count, live }) {
  const { instants, latency_ms: { bench }, voltage_error_pu: error } = summary;
  const facts = [summary.method ? `${summary.method} estimator` : "no estimator", `${summary.clock} clock`,
    `${seconds(span_s[1])} at ${figure(summary.rate_hz)} a second`, summary.clock === "real" && startOf(summary)];
  const marks = live ? badge("idle", "running") : [summary.interrupted && badge("unsure", "interrupted"), verdictBadge(summary.verdict)];
  const checks = [...summary.checks].sort((a, b) => (a.passed === true) - (b.passed === true));
  return [
    heading(live ? "live view" : "run report", summary.rig, marks, facts),
    tiles([
      ["On time", instants.total ? `${+(Math.floor((1e4 * instants.on_time) / instants.total) / 100)}\u00a0%` : "–",
        `${whole(missCount(summary))} missed of ${counted(instants.total, "instant")}`],
      bench && ["Bench latency, p99", figure(bench.p99, "ms"), `median ${figure(bench.p50, "ms")}`],
      error && ["Voltage error, RMS", percent(error.rms), `at worst ${percent(error.max)}`],
      scoredFaults(summary).length && ["Faults detected", detectedOf(summary), `${summary.faults.filter((each) => each.blamed_right).length} blamed right`],
      ["Alarms", whole(alarm_count), `${whole(summary.false_alarms.count)} false`],
    ]),
    table(view, "checks", [
      ["Check", (check) => check.name],
      ["Result", (check) => resultBadge(check.passed)],
      ["Value", (check) => check.value ?? "no data"],
      ["Limit", (check) => check.limit],
      ["Note", (check) => check.note, "prose"],
    ], checks),
    summary.notes.length > 0 && el("ul", { class: "remark" }, summary.notes.map((note) => el("li", {}, note))),
  ];
}

function timingSection(view, data) {
  const { summary, stages_ms: stages } = data;
  const isReal = summary.clock === "real";
  const measured = Object.keys(LATENCIES).filter((name) => summary.latency_ms[name]);
  const lineOf = (name) => ({ name: LATENCIES[name][0], colour: LATENCIES[name][1] });
  const { delay, wait, deadline } = summary.timing_ms;
  return [
    remark(`A result is due ${figure(deadline, "ms")} after the devices' delay of ${figure(delay, "ms")}. `,
      `An incomplete set is held for ${figure(wait, "ms")}. Drag across a chart to zoom, and double-click to go back.`,
      data.stride > 1 && ` Charts show the least and the greatest value of every ${whole(data.stride)} instants.`),
    timeChart(view, data, isReal ? "Stages against the deadline" : "Simulated stages against the deadline", "After the instant (ms)", [
      { name: "Last frame in", values: stages.arrived, colour: SKY },
      { name: "Set released", values: stages.released, colour: ORANGE },
      { name: "Result", values: isReal || stages.missed ? stages.finished : null, colour: BLUE },
      { name: "Deadline", values: stages.due, colour: INK, dash: DASHED },
      { name: "Miss", values: stages.missed, colour: RED, dots: 7 },
    ], Math.abs(delay) < 1000 ? FROM_ZERO : {}),
    measured.length > 0 && pair(
      timeChart(view, data, "Time in the bench", "Latency (ms)",
        ["bench", "estimate"].filter((name) => measured.includes(name)).map((name) => ({ ...lineOf(name), values: stages[name] })), FROM_ZERO),
      distributionChart(view, "Distribution", Object.entries(data.distributions).map(([name, curve]) => ({ ...lineOf(name), ...curve }))),
    ),
    table(view, "latencies", [
      ["Latency", (name) => LATENCIES[name][0]],
      ...[["Median", "p50"], ["p99", "p99"], ["Worst", "max"]].map(([title, rank]) =>
        [title, (name) => figure(summary.latency_ms[name][rank], "ms"), "number"]),
    ], measured),
    missList(view, data),
  ];
}

function missList(view, { summary, misses }) {
  const count = missCount(summary);
  if (!count) return remark("No deadline was missed.");
  const causes = Object.entries(summary.miss_causes).map(([cause, times]) => `${whole(times)} ${cause}`).join(", ");
  return [
    el("h3", {}, counted(count, "miss", "misses")),
    remark(`${causes}.`, misses.length < count && ` The ${misses.length} that overran most are here; deadline-misses.csv has all.`),
    table(view, "misses", [
      ["Time", (miss) => seconds(miss.elapsed_s)],
      ["Outcome", (miss) => spaced(miss.outcome)],
      ["Cause", (miss) => miss.cause],
      ["Late by", (miss) => figure(miss.lateness_ms || null, "ms"), "number"],
      ["Absent", (miss) => miss.absent, "prose"],
      ["Detail", (miss) => miss.detail, "prose"],
    ], misses),
  ];
}

function faultBadge(fault) {
  if (!fault.reached) return badge("idle", "not reached");
  return fault.detected ? badge("good", "detected") : badge("bad", fault.detectable === false ? "undetectable" : "missed");
}

function faultSection(view, data) {
  const { faults, alarms } = data.summary;
  if (!faults.length && !data.alarm_count) return remark("No fault was injected, and no alarm was raised.");
  const when = (each) => `${seconds(each.start_s)} to ${seconds(each.end_s)}`;
  const blame = (fault) => (fault.blamed_right ? "right" : fault.blamed_instead?.length ? `also ${fault.blamed_instead.map(siteOf).join(", ")}` : null);
  return [
    timeline(view, data),
    faults.length > 0 && el("h3", {}, "Scorecard"),
    faults.length < data.fault_count && remark(`The first ${whole(faults.length)} are here; summary.json has all.`),
    table(view, "faults", [
      ["Fault", (fault) => fault.kind],
      ["Result", faultBadge],
      ["Where", siteOf],
      ["When", when],
      ["Found by", (fault) => fault.found_by?.join(", ")],
      ["After", (fault) => figure(fault.after_ms, "ms"), "number"],
      ["Windows", ({ windows }) => (windows?.total > 1 ? `${windows.caught} of ${windows.total}` : null), "number"],
      ["Blame", blame, "prose"],
      ["Worst voltage error", (fault) => percent(fault.worst_error_pu), "number"],
    ], faults),
    el("h3", {}, counted(data.alarm_count, "alarm")),
    alarms.length < data.alarm_count && remark(`${whole(alarms.length)} of them are shown; summary.json has all.`),
    table(view, "alarms", [
      ["Alarm", (alarm) => [alarm.kind, !alarm.explained && [" ", badge("bad", "false")]]],
      ["Where", siteOf],
      ["When", when],
      ["Detail", (alarm) => alarm.detail, "prose"],
    ], alarms),
  ];
}

// The list is kept from one drawing to the next, so that a live page does not close it under the pointer.
function quantityChooser(view, head, labels) {
  if (!view.chooser) {
    view.chooser = head.appendChild(el("select", { "aria-label": "Quantity" }));
    view.chooser.onchange = () => {
      view.chosen = view.chooser.value;
      view.redraw();
    };
  }
  if (String([...view.chooser.options].map((option) => option.value)) !== String(labels))
    view.chooser.replaceChildren(...labels.map((label) => el("option", { value: label }, label)));
  view.chooser.selectedIndex = Math.max(0, labels.indexOf(view.chosen));
  return view.chooser.selectedIndex;
}

function keptRemark({ summary: { record, instants }, live }) {
  const isPartial = live ? record.keep !== "all" || record.full_from_s != null : record.instants < instants.total;
  return isPartial && remark(`Values were kept for ${whole(record.instants)} of ${counted(instants.total, "instant")}. The voltage error is known for all.`);
}

function voltageErrorChart(view, data) {
  return timeChart(view, data, "Error of the estimated voltages", "Error (% of nominal)", [
    { name: "Worst bus", values: data.voltage_errors.worst, colour: SKY },
    { name: "RMS over buses", values: data.voltage_errors.rms, colour: BLUE },
  ], FROM_ZERO);
}

function valueSection(view, data, head) {
  if (!data.quantities.length) return data.voltage_errors.rms && [keptRemark(data), voltageErrorChart(view, data)];
  const labels = data.quantities.map((each) => `${each.quantity} · ${each.device} · ${each.channel}`);
  const { quantity, unit, value, angle_deg, angle_against } = data.quantities[quantityChooser(view, head, labels)];
  const linesOf = (series) => [
    { name: "Measured", values: series.measured, colour: ORANGE, width: 1 },
    { name: "Estimated", values: series.estimated, colour: BLUE, width: 1 },
    { name: "True", values: series.true, colour: INK, dash: DASHED },
  ];
  const angleTitle = `Angle of ${quantity}${angle_against ? `, less the ${angle_against} angle` : ""}`;
  return [
    keptRemark(data),
    pair(
      timeChart(view, data, angle_deg ? `Magnitude of ${quantity}` : quantity, `${angle_deg ? "Magnitude" : "Value"}${unit && ` (${unit})`}`, linesOf(value))
        || remark("This channel gave no usable value."),
      angle_deg && timeChart(view, data, angleTitle, "Angle (°)", linesOf(angle_deg)),
    ),
    voltageErrorChart(view, data),
  ];
}

function clockSection(view, data) {
  const { tracked, lines, stride } = data.clocks;
  return tracked > 0 && [
    remark("As the estimator finds them, against the other clocks. A clock that runs ahead is positive.",
      lines.length < tracked && ` These ${lines.length} of ${whole(tracked)} strayed furthest.`,
      stride > 1 && ` With so many, offsets are worked out every ${whole(stride)} instants, and when a clock goes wrong.`),
    timeChart(view, data, null, "Offset (µs)", coloured(lines)),
  ];
}

function deviceSection(view, data) {
  const troubles = (device) => COUNTERS.filter((name) => device[name]).map((name) => `${whole(device[name])} ${spaced(name)}`);
  const alarmed = new Set(data.summary.alarms.map((alarm) => alarm.device));
  const concern = (device) => 2 * alarmed.has(device.name) + (troubles(device).length > 0);
  const devices = Object.entries(data.summary.devices).map(([name, health]) => ({ ...health, name }));
  const examined = devices.filter((device) => device.findings);
  const worst = (name, show) => (device) => show(device.findings[name]?.max);
  return [
    table(view, "devices", [
      ["Device", (device) => device.name],
      ["Health", (device) => (concern(device) ? [alarmed.has(device.name) && [badge("warn", "alarmed"), " "], troubles(device).join(", ")] : badge("good", "sound"))],
      ["Frames", (device) => whole(device.frames), "number"],
      ["Rate", (device) => figure(device.stated_rate_hz, "/s"), "number"],
      ["Median delay", (device) => figure(device.delay_ms?.p50, "ms"), "number"],
      ["Worst delay", (device) => figure(device.delay_ms?.max, "ms"), "number"],
      ["Stamped by", (device) => device.time_source],
    ], [...devices].sort((a, b) => concern(b) - concern(a))),
    examined.length > 0 && el("h3", {}, "Devices under test, at their worst"),
    table(view, "findings", [
      ["Device", (device) => device.name],
      ["Complete", (device) => percent(device.findings.completeness), "number"],
      ["Measured rate", (device) => device.findings.rate_hz && `${device.findings.rate_hz}\u00a0/s`, "number"],
      ["TVE", worst("tve", percent), "number"],
      ["Frequency error", worst("frequency_error_hz", (hz) => figure(hz == null ? null : 1e3 * hz, "mHz")), "number"],
      ["ROCOF error", worst("rocof_error_hz_s", (value) => figure(value, "Hz/s")), "number"],
      ["DC error", worst("dc_error", percent), "number"],
    ], examined),
    timeChart(view, data, "Error against the reference", "Error (%)", coloured(data.device_errors), FROM_ZERO),
  ];
}

function repeatSection(view, { provenance, summary, live }) {
  const versions = Object.entries(provenance.versions).map((each) => each.join(" "));
  return !live && [
    summary.record.instants > 0 && [remark("From the recorded frames, with the run's folder alone:"), el("pre", {}, provenance.replay)],
    remark(`Afresh, where RIG is ${summary.rig} or its file, with the same changes to it:`),
    el("pre", {}, provenance.run),
    remark([...versions, provenance.platform].filter(Boolean).join(" · ")),
  ];
}

const RUN_SECTIONS = [
  ["verdict", null, verdictSection],
  ["timing", "Latency and deadlines", timingSection],
  ["faults", "Faults and alarms", faultSection],
  ["values", "Values", valueSection],
  ["clocks", "Clock offsets", clockSection],
  ["devices", "Devices", deviceSection],
  ["grid", "Grid", (view, data) => data.diagram && oneLine(view, data.diagram)],
  ["repeat", "Repeat this run", repeatSection],
];
