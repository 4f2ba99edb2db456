const charts = JSON.parse(document.getElementById("charts").textContent);

async function draw(place, index) {
  const { traces, xaxis, yaxis, height, legend } = charts[index];
  place.style.height = `${height}px`;
  const axis = ({ title, ...rest }) => ({ ...numberAxis(title?.text), ...rest });
  const layout = {
    ...frame,
    hovermode: "closest",
    showlegend: traces.some((trace) => trace.showlegend !== false),
    legend: { ...legendAbove(), title: { text: legend, side: "top" } },
    xaxis: axis(xaxis),
    yaxis: axis(yaxis),
  };
  await plot(place, charts[index], traces, layout);
  place.on("plotly_click", ({ points: [point] }) => {
    if (point.customdata) location.href = encodeURI(point.customdata);
  });
}

Promise.all([...document.querySelectorAll(".plot")].map(draw)).then(() => {
  document.body.dataset.drawn = "true";
});
