const charts = JSON.parse(document.getElementById("charts").textContent);

// On the document, so that it holds for links that are added later.
document.addEventListener("click", ({ target }) => {
  const link = target.closest("a[data-moment]");
  if (link) showMoment(Number(link.dataset.moment), decodeURIComponent(link.hash.slice(1)));
});
drawInTurn(charts).then(() => {
  document.body.dataset.drawn = "true";
});
