//! The page and its files, which are in the binary. They hold no data, so they need no token.

use axum::Router;
use axum::http::header;
use axum::routing::get;

macro_rules! asset {
    ($name:literal, $type:expr) => {
        (concat!("/", $name), $type, include_str!(concat!("assets/", $name)))
    };
}

const STYLE: &str = "text/css; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";

const FILES: &[(&str, &str, &str)] = &[
    ("/", "text/html; charset=utf-8", include_str!("assets/index.html")),
    asset!("icon.svg", "image/svg+xml"),
    asset!("console.css", STYLE),
    asset!("dialogs.css", STYLE),
    asset!("pages.css", STYLE),
    asset!("phone.css", STYLE),
    asset!("plays.css", STYLE),
    asset!("acks.js", SCRIPT),
    asset!("address.js", SCRIPT),
    asset!("api.js", SCRIPT),
    asset!("audit.js", SCRIPT),
    asset!("banner.js", SCRIPT),
    asset!("boxes.js", SCRIPT),
    asset!("campaigns.js", SCRIPT),
    asset!("card.js", SCRIPT),
    asset!("chart.js", SCRIPT),
    asset!("compose-fields.js", SCRIPT),
    asset!("compose.js", SCRIPT),
    asset!("controls.js", SCRIPT),
    asset!("detail.js", SCRIPT),
    asset!("display.js", SCRIPT),
    asset!("draft.js", SCRIPT),
    asset!("forms.js", SCRIPT),
    asset!("main.js", SCRIPT),
    asset!("plays.js", SCRIPT),
    asset!("preview.js", SCRIPT),
    asset!("problems.js", SCRIPT),
    asset!("progress.js", SCRIPT),
    asset!("refresh.js", SCRIPT),
    asset!("report-page.js", SCRIPT),
    asset!("scenes.js", SCRIPT),
    asset!("session.js", SCRIPT),
    asset!("sign-facts.js", SCRIPT),
    asset!("signs.js", SCRIPT),
    asset!("silences.js", SCRIPT),
    asset!("targets.js", SCRIPT),
    asset!("uptime.js", SCRIPT),
    asset!("view.js", SCRIPT),
    asset!("wall.js", SCRIPT),
    asset!("when.js", SCRIPT),
    asset!("words.js", SCRIPT),
    asset!("workspace.js", SCRIPT),
];

pub fn routes<State: Clone + Send + Sync + 'static>() -> Router<State> {
    FILES.iter().fold(Router::new(), |router, &(path, content_type, body)| {
        router.route(path, get(async move || ([(header::CONTENT_TYPE, content_type)], body)))
    })
}
