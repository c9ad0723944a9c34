// Draw each slider figure. Its description stays in place if scripts are switched off.
for (const figure of document.querySelectorAll(".slider-figure")) {
  const spec = JSON.parse(figure.dataset.spec);
  spec.width = figure.clientWidth;
  spec.autosize = { type: "fit-x", contains: "padding" };
  if (spec.width > 0 && spec.width < 420) spec.config.legend.columns = 1;
  // In a notebook the title gives each slider's value. Here it stands beside the control.
  const settings = [...spec.title.text.expr.matchAll(/ \+ (\[".*?"\])\[/g)].map((found) => JSON.parse(found[1]));
  spec.title = { text: spec.title.subtitle, fontStyle: "italic", fontWeight: "normal", fontSize: 12 };
  for (const { bind } of spec.params) bind.name = bind.name.replace(", setting ", " ");
  const options = { mode: "vega-lite", renderer: "svg", actions: false };
  vegaEmbed(figure, spec, options).then(({ view }) => {
    figure.querySelectorAll("input[type=range]").forEach((input, i) => {
      const readout = Object.assign(document.createElement("b"), { className: "readout", ariaHidden: "true" });
      input.nextElementSibling.replaceWith(readout); // Vega's own only counts uneven settings
      const show = () => {
        readout.textContent = input.ariaValueText = settings[i][Math.round((input.value - input.min) / input.step)];
      };
      input.addEventListener("input", show);
      show();
    });
    // Watch the box, not the window: the theme goes on moving it after a resize.
    const follow = () => figure.clientWidth && view.width(figure.clientWidth).runAsync();
    new ResizeObserver(follow).observe(figure);
  });
}
