// Small behaviours that every page shares. Each page can be read without them.
(() => {
  // A link to a fold, or to something inside one, opens it.
  function openTarget() {
    const target = document.getElementById(decodeURIComponent(location.hash.slice(1)));
    if (!target?.closest("details:not([open])")) return;
    for (let fold; (fold = target.closest("details:not([open])")); ) fold.open = true;
    target.scrollIntoView();
  }
  addEventListener("hashchange", openTarget);
  openTarget();

  // The first result after a "Predict first" is shown once the reader has chosen.
  const outputs = [...document.querySelectorAll("article .cell_output")];
  for (const box of document.querySelectorAll(".predict:has(.quiz-option)")) {
    const result = outputs.find((one) => box.compareDocumentPosition(one) & Node.DOCUMENT_POSITION_FOLLOWING);
    if (!result || result.closest("section") !== box.closest("section") || location.hash) continue;
    const button = Object.assign(document.createElement("button"), {
      className: "reveal-result",
      textContent: "Choose an answer above to see the result, or press here.",
      type: "button",
    });
    const reveal = () => {
      button.remove();
      result.classList.remove("awaits-choice");
    };
    result.classList.add("awaits-choice");
    result.prepend(button);
    button.onclick = reveal;
    box.addEventListener("toggle", reveal, true);
    addEventListener("hashchange", reveal);
  }

  // Paper is white, whatever the theme.
  const { dataset } = document.documentElement;
  let theme;
  addEventListener("beforeprint", () => ([theme, dataset.theme] = [dataset.theme, "light"]));
  addEventListener("afterprint", () => (dataset.theme = theme));

  // On a phone, "On this page" covers the text, so it closes once it has been used.
  addEventListener("click", ({ target }) => target.closest(".page-toc a")?.closest("dialog")?.close());

  // From a disk, a browser shows a notebook as text in place of saving it, and runs no Python.
  if (location.protocol === "file:") {
    const root = dataset.content_root;
    for (const link of document.querySelectorAll("a.btn-download-source-button[href$='.ipynb']")) {
      const isStudents = !link.href.includes("/teaching/"); // the zip has no exam
      if (isStudents) link.href = `${root}downloads/shrinkage-lessons.zip`;
      link.querySelector(".btn__text-container").textContent = isStudents
        ? "All notebooks (.zip)"
        : ".ipynb (right-click, Save link as)";
    }
    for (const launch of document.querySelectorAll(".launch:has(.launch-button)")) {
      launch.innerHTML = `<span>To run notebooks in your browser, this site needs a server. In the site's folder, run
        <code>python -m http.server -b 127.0.0.1</code>, and open the address that it prints.</span>`;
    }
  }

  // On a narrow screen a figure can grow to its full size, and scroll sideways.
  for (const image of document.querySelectorAll("article :is(figure, .cell_output) img")) {
    const frame = Object.assign(document.createElement("div"), { className: "picture" });
    const button = Object.assign(document.createElement("button"), {
      className: "enlarge",
      textContent: "Enlarge",
      type: "button",
    });
    button.onclick = image.onclick = () => {
      if (!button.offsetParent) return;
      const large = frame.classList.toggle("large");
      button.textContent = large ? "Fit to screen" : "Enlarge";
      frame.tabIndex = large ? 0 : -1;
    };
    image.replaceWith(frame, button);
    frame.append(image);
  }

  // The theme leaves the sidebar's folds unnamed, and Sphinx's list of works has no items.
  for (const fold of document.querySelectorAll(".bd-sidenav summary")) {
    fold.ariaLabel = `Pages under ${fold.closest("li").querySelector("a").textContent}`;
  }
  for (const work of document.querySelectorAll(".citation-list > .citation")) work.role = "listitem";

  // Whatever scrolls sideways must be within the keyboard's reach.
  const reach = new ResizeObserver((boxes) => {
    for (const { target } of boxes) {
      if (target.scrollWidth > target.clientWidth) target.tabIndex = 0;
    }
  });
  const scrolling = "pre, .text_html, .pst-scrollable-table-container, dl.py dd";
  document.fonts.ready.then(() => {
    for (const box of document.querySelectorAll(`article :is(${scrolling})`)) reach.observe(box);
  });
})();
