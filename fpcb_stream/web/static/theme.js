"use strict";
// Light or dark: the system's, until the reader picks the other. It runs before the first paint.
// These are classic scripts that share one scope, so that the report can inline them as they are.
{
  const root = document.documentElement;
  const systemDark = matchMedia("(prefers-color-scheme: dark)");
  const system = () => (systemDark.matches ? "dark" : "light");
  const other = () => ((root.dataset.theme || system()) === "dark" ? "light" : "dark");
  const announce = () => {
    document.getElementById("theme").textContent = other() === "dark" ? "Dark" : "Light";
    dispatchEvent(new Event("themechange"));
  };
  try {
    root.dataset.theme = localStorage.getItem("fpcb-theme") ?? "";
  } catch {} // storage may be blocked

  systemDark.addEventListener("change", announce);
  addEventListener("DOMContentLoaded", () => {
    announce();
    document.getElementById("theme").addEventListener("click", () => {
      root.dataset.theme = other() === system() ? "" : other();
      try {
        localStorage.setItem("fpcb-theme", root.dataset.theme);
      } catch {}
      announce();
    });
  });
}
