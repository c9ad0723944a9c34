// Typeset a deck, fit each slide's text to its frame, and hand the deck to reveal.js.
addEventListener("load", async () => {
  const SIZES = [1, 0.93, 0.86, 0.8, 0.75];
  const all = (selector) => [...document.querySelectorAll(selector)];

  // The speaker's window has no MathJax, so the notes get MathML, which needs none.
  await MathJax.startup.promise;
  for (const math of all(".notes .math")) {
    const tex = math.textContent.trim().slice(2, -2);
    math.innerHTML = MathJax.tex2mml(tex, { display: math.tagName === "DIV" });
  }
  await MathJax.typesetPromise(all("section > :not(.notes)"));
  await document.fonts.ready;

  // A tall figure or a long table stands beside its words, and so gets the full height.
  for (const exhibit of all(".exhibit > :is(img, table)")) {
    const tall = exhibit.naturalWidth
      ? exhibit.naturalWidth < 1.6 * exhibit.naturalHeight
      : exhibit.offsetHeight > 440 && exhibit.offsetWidth < 780;
    exhibit.closest("section").classList.toggle("beside", tall);
  }
  const spills = (box) => box.scrollHeight > box.clientHeight + 1 || box.scrollWidth > box.clientWidth + 1;
  let tight = all(".body");
  for (const size of SIZES) {
    for (const body of tight) body.style.setProperty("--fit", size);
    tight = tight.filter(spills);
  }

  // The speaker's window holds copies of the deck. A choice or a slider moved in any
  // of them is passed to the room's window, which passes it on to the rest.
  const room = parent === window ? null : parent.opener;
  const others = new Set(room ? [room] : []);
  const controls = () => all(".quiz li, input[type=range]");
  const tell = (message, from) => others.forEach((one) => one !== from && one.postMessage(message, "*"));
  const send = (control, value) => tell(JSON.stringify({ control: controls().indexOf(control), value }));
  addEventListener("message", ({ data, source }) => {
    if (!String(data).startsWith('{"control"') || !(source === room || source.parent.opener === window)) return;
    others.add(source);
    tell(data, source);
    const { control, value } = JSON.parse(data);
    const target = controls()[control];
    if (target?.matches("li")) target.classList.toggle("asked", value);
    else if (target) Object.assign(target, { value }).dispatchEvent(new Event("input"));
  });
  send(null);
  addEventListener("input", ({ target }) => send(target, target.value));
  addEventListener("click", ({ target }) => {
    const option = target.closest(".quiz li");
    if (option) send(option, option.classList.toggle("asked"));
  });
  // With a mouse, leave the keys and the clicker to turn the slides.
  addEventListener("pointerup", () => setTimeout(() => document.activeElement.blur()));
  for (const figure of all(".slider-figure")) figure.dataset.preventSwipe = "";

  await Reveal.initialize({
    width: 1280,
    height: 720,
    margin: 0.01,
    maxScale: 4,
    center: false,
    display: "flex",
    hash: true,
    slideNumber: "c/t",
    transition: "none",
    scrollActivationWidth: null,
    controlsTutorial: false,
    plugins: [RevealNotes],
  });
  Reveal.addKeyBinding({ keyCode: 78, key: "N", description: "Notes beside the slide" }, () => {
    Reveal.configure({ showNotes: !Reveal.getConfig().showNotes });
    Reveal.layout();
  });
  document.documentElement.dataset.deck = "ready";
});
