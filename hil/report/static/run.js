// The other sections of a run's page, and the order of all.

function faultBadge(fault) {
  if (!fault.reached) return badge("idle", "not reached");
  return fault.detected
    ? badge("good", "detected")
    : badge("bad", fault.detectable === false ? "undetectable" : "missed");
}

function faultSection(view, data) {
  const { faults, alarms } = data.summary;
  if (!faults.length && !data.alarm_count) return remark("No fault was injected, and no alarm was raised.");
  const when = (each) => `${seconds(each.start_s)} to ${seconds(each.end_s)}`;
  const blame = (fault) =>
    fault.blamed_right
      ? "right"
      : fault.blamed_instead?.length
        ? `also ${fault.blamed_instead.map(siteOf).join(", ")}`
        : null;
  return [
    timeline(view, data),
    faults.length > 0 && el("h3", {}, "Scorecard"),
    faults.length < data.fault_count && remark(`The first ${whole(faults.length)} are here; summary.json has all.`),
    table(
      view,
      "faults",
      [
        ["Fault", (fault) => fault.kind],
        ["Result", faultBadge],
        ["Where", siteOf],
        ["When", when],
        ["Found by", (fault) => fault.found_by?.join(", ")],
        ["After", (fault) => figure(fault.after_ms, "ms"), "number"],
        ["Windows", ({ windows }) => (windows?.total > 1 ? `${windows.caught} of ${windows.total}` : null), "number"],
        ["Blame", blame, "prose"],
        ["Worst voltage error", (fault) => percent(fault.worst_error_pu), "number"],
      ],
      faults,
    ),
    el("h3", {}, counted(data.alarm_count, "alarm")),
    alarms.length < data.alarm_count && remark(`${whole(alarms.length)} of them are shown; summary.json has all.`),
    table(
      view,
      "alarms",
      [
        ["Alarm", (alarm) => [alarm.kind, !alarm.explained && [" ", badge("bad", "false")]]],
        ["Where", siteOf],
        ["When", when],
        ["Detail", (alarm) => alarm.detail, "prose"],
      ],
      alarms,
    ),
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
  return (
    isPartial &&
    remark(
      `Values were kept for ${whole(record.instants)} of ${counted(instants.total, "instant")}. ` +
        "The voltage error is known for all.",
    )
  );
}

function voltageErrorChart(view, data) {
  return timeChart(
    view,
    data,
    "Error of the estimated voltages",
    "Error (% of nominal)",
    [
      { name: "Worst bus", values: data.voltage_errors.worst, colour: SKY },
      { name: "RMS over buses", values: data.voltage_errors.rms, colour: BLUE },
    ],
    FROM_ZERO,
  );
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
      timeChart(
        view,
        data,
        angle_deg ? `Magnitude of ${quantity}` : quantity,
        `${angle_deg ? "Magnitude" : "Value"}${unit && ` (${unit})`}`,
        linesOf(value),
      ) || remark("This channel gave no usable value."),
      angle_deg && timeChart(view, data, angleTitle, "Angle (°)", linesOf(angle_deg)),
    ),
    voltageErrorChart(view, data),
  ];
}

function clockSection(view, data) {
  const { tracked, lines, stride } = data.clocks;
  return (
    tracked > 0 && [
      remark(
        "As the estimator finds them, against the other clocks. A clock that runs ahead is positive.",
        lines.length < tracked && ` These ${lines.length} of ${whole(tracked)} strayed furthest.`,
        stride > 1 &&
          ` With so many, offsets are worked out every ${whole(stride)} instants, and when a clock goes wrong.`,
      ),
      timeChart(view, data, null, "Offset (µs)", coloured(lines)),
    ]
  );
}

function deviceSection(view, data) {
  const troubles = (device) =>
    COUNTERS.filter((name) => device[name]).map((name) => `${whole(device[name])} ${spaced(name)}`);
  const alarmed = new Set(data.summary.alarms.map((alarm) => alarm.device));
  const concern = (device) => 2 * alarmed.has(device.name) + (troubles(device).length > 0);
  const devices = Object.entries(data.summary.devices).map(([name, health]) => ({ ...health, name }));
  const examined = devices.filter((device) => device.findings);
  const worst = (name, show) => (device) => show(device.findings[name]?.max);
  return [
    table(
      view,
      "devices",
      [
        ["Device", (device) => device.name],
        [
          "Health",
          (device) =>
            concern(device)
              ? [alarmed.has(device.name) && [badge("warn", "alarmed"), " "], troubles(device).join(", ")]
              : badge("good", "sound"),
        ],
        ["Frames", (device) => whole(device.frames), "number"],
        ["Rate", (device) => figure(device.stated_rate_hz, "/s"), "number"],
        ["Median delay", (device) => figure(device.delay_ms?.p50, "ms"), "number"],
        ["Worst delay", (device) => figure(device.delay_ms?.max, "ms"), "number"],
        ["Stamped by", (device) => device.time_source],
      ],
      [...devices].sort((a, b) => concern(b) - concern(a)),
    ),
    examined.length > 0 && el("h3", {}, "Devices under test, at their worst"),
    table(
      view,
      "findings",
      [
        ["Device", (device) => device.name],
        ["Complete", (device) => percent(device.findings.completeness), "number"],
        ["Measured rate", (device) => device.findings.rate_hz && `${device.findings.rate_hz}\u00a0/s`, "number"],
        ["TVE", worst("tve", percent), "number"],
        ["Frequency error", worst("frequency_error_hz", (hz) => figure(hz == null ? null : 1e3 * hz, "mHz")), "number"],
        ["ROCOF error", worst("rocof_error_hz_s", (value) => figure(value, "Hz/s")), "number"],
        ["DC error", worst("dc_error", percent), "number"],
      ],
      examined,
    ),
    timeChart(view, data, "Error against the reference", "Error (%)", coloured(data.device_errors), FROM_ZERO),
  ];
}

function repeatSection(view, { provenance, summary, live }) {
  const versions = Object.entries(provenance.versions).map((each) => each.join(" "));
  return (
    !live && [
      summary.record.instants > 0 && [
        remark("From the recorded frames, with the run's folder alone:"),
        el("pre", {}, provenance.replay),
      ],
      remark(`Afresh, where RIG is ${summary.rig} or its file, with the same changes to it:`),
      el("pre", {}, provenance.run),
      remark([...versions, provenance.platform].filter(Boolean).join(" · ")),
    ]
  );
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
