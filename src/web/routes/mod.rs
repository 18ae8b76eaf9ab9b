//! The routes that an agent and a hub both serve.

mod agents;
mod drafts;
mod metrics;
mod plays;
mod previews;
mod problems;
mod requests;
mod signs;
mod silences;
mod wall;

use std::sync::Arc;

use axum::extract::State;
use axum::http::{StatusCode, Uri};
use axum::routing::{delete, get, post};
use axum::{Json, Router, middleware};

use super::{Console, Refusal, access, assets};
use crate::agent::health::{Condition, Health};
use crate::contract::Target;
use crate::plays::Grouping;

pub fn router(console: Arc<Console>, own_routes: Router<Arc<Console>>) -> Router {
    let wrong_method = "read with GET, and send a request with POST";
    signed_in_routes()
        .merge(own_routes)
        .route_layer(middleware::from_fn_with_state(console.clone(), access::require_caller))
        .route("/healthz", get(health))
        .route("/api/login", post(access::sign_in))
        .route("/api/logout", post(access::sign_out))
        .merge(assets::routes())
        .fallback(no_such_route)
        .method_not_allowed_fallback(async move || Refusal::new(StatusCode::METHOD_NOT_ALLOWED, wrong_method))
        .layer(middleware::from_fn_with_state(console.clone(), access::site::check))
        .with_state(console)
}

fn signed_in_routes() -> Router<Arc<Console>> {
    let mut router = Router::new()
        .route("/metrics", get(metrics::scrape))
        .route("/api/agents", get(agents::list))
        .route("/api/silences", get(silences::list).post(silences::add))
        .route("/api/silences/{id}", delete(silences::end))
        .route("/api/silences/{id}/end", post(silences::end))
        .route("/api/forms", get(drafts::list_forms))
        .route("/api/wall", get(wall::show))
        .route("/api/signs", get(signs::list))
        .route("/api/signs/{target}", get(signs::detail))
        .route("/api/signs/{target}/schedule", get(signs::schedule))
        .route("/api/signs/{target}/preview", get(signs::png))
        .route("/api/pictures", get(signs::pictures));
    let reports: [(&str, plays::ToGrouping); 3] = [
        ("/api/plays", |_| Grouping::SignAndMessage),
        ("/api/plays/days", Grouping::Day),
        ("/api/uptime", |_| Grouping::Sign),
    ];
    for (path, to_grouping) in reports {
        router =
            router.route(path, get(move |console, caller, asked| plays::report(to_grouping, console, caller, asked)));
    }
    for (tree, to_target) in [("signs", Target::Sign as drafts::ToTarget), ("groups", Target::Group)] {
        for topic in [format!("{tree}/{{target}}/{{leaf}}"), format!("{tree}/{{target}}/{{leaf}}/{{*name}}")] {
            let submit = move |console, caller, connection, path, headers, body| {
                requests::submit(to_target, console, caller, connection, path, headers, body)
            };
            let preview = move |console, caller, path, body| previews::preview(to_target, console, caller, path, body);
            router = router.route(&format!("/api/{topic}"), post(submit));
            router = router.route(&format!("/api/preview/{topic}"), post(preview));
        }
    }
    router
}

/// A level of a request's path is empty where its sender had no sign or group to choose.
async fn no_such_route(uri: Uri) -> Refusal {
    Refusal::not_found(if uri.path().starts_with("/api/") && uri.path().contains("//") {
        "the request names no sign or group; if you have none to choose, ask an admin to check your user's `groups`"
    } else {
        "there is no such route; docs/console.md lists them"
    })
}

async fn health(State(console): State<Arc<Console>>) -> (StatusCode, Json<Health>) {
    let health = console.source.health().await;
    let status = if health.status == Condition::Stuck { StatusCode::SERVICE_UNAVAILABLE } else { StatusCode::OK };
    (status, Json(health))
}
