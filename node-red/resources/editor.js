// What the edit dialogs share: the choice of a sign or a group. Each node's page loads this, so it may run more than once.
"use strict";

/** @typedef {{signs: {name: string, agent: string, availability: string}[], groups: {name: string, signs: number}[]}} Catalog */

// A page's own script may run before this one has loaded, so only its dialog's functions may use this.
var signfleetEditor = {
  /** Adds a list of what is on the broker beside the field `target`. A name that is not listed can still be typed. */
  prepareTarget() {
    const [connection, type, target] = ["connection", "targetType", "target"].map((key) => $(`#node-input-${key}`));
    const list = $("<select>", { id: "signfleet-targets", "aria-label": "What is on the broker" }).css({ width: "34%", marginLeft: "2%" });
    const hint = $("<div>", { id: "signfleet-hint" }).css({ margin: "4px 0 0 105px", fontSize: "0.9em" });
    target.css({ width: "34%" }).after(list, hint);
    /** @type {Catalog} */
    let catalog = { signs: [], groups: [] };
    /** @type {JQuery.jqXHR | undefined} */
    let loading;

    const fill = () => {
      const choices = type.val() === "group"
        ? catalog.groups.map(({ name, signs }) => new Option(`${name} (${signs} ${signs === 1 ? "sign" : "signs"})`, name))
        : catalog.signs.map(({ name, agent, availability }) => new Option(`${name} (${agent}, ${availability})`, name));
      list.empty().append(new Option("Pick…", ""), choices).val("").prop("disabled", choices.length === 0);
      target.closest(".form-row").toggle(type.val() === "sign" || type.val() === "group");
    };
    const load = () => {
      loading?.abort();
      catalog = { signs: [], groups: [] };
      fill();
      // The editor adds its access token to a relative address.
      loading = $.getJSON(`signfleet/${encodeURIComponent(String(connection.val()))}/targets`);
      loading.done((/** @type {Catalog} */ answer) => {
        catalog = answer;
        hint.text(answer.signs.length === 0 ? "No box has reported a sign under this base topic." : "");
        fill();
      });
      loading.fail((answer, outcome) => {
        if (outcome !== "abort") hint.text(answer.responseJSON?.error ?? `The list cannot be read (${answer.status}).`);
      });
    };

    list.on("change", () => {
      if (list.val()) target.val(String(list.val())).trigger("change");
    });
    type.on("change", () => {
      fill();
      target.trigger("change");
    });
    connection.on("change", load);
    load();
  },
};
