//! Pictures of signs. A box draws one only when the hub asks, and the hub asks only while somebody is looking.
//! All viewers share the answers, so ten of them cost a box no more than one.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serde_json::Value;
use serde_json::value::RawValue;

use super::Hub;
use crate::content::Name;
use crate::contract::{Delivery, Subject};
use crate::fleet::{Availability, SignSummary};
use crate::lock::lock;
use crate::web::source::{SignPicture, WantedPicture};

/// A picture can change without the sign's state changing, as when it shows the time.
const ASK_AGAIN_AFTER: Duration = Duration::from_secs(5);
const DROP_AFTER: Duration = Duration::from_secs(60);
/// How long a caller waits for the boxes. What comes later is there for its next call.
const WAIT: Duration = Duration::from_secs(2);
const MAX_CACHED: usize = 4096;
const MAX_PICTURE_BYTES: usize = 256 * 1024;
const MAX_PANEL: (u64, u64) = (2048, 256);

/// By box, and then by sign.
#[derive(Default)]
pub struct PictureCache(Mutex<HashMap<(Name, Name), Cached>>);

struct Cached {
    picture: Option<SignPicture>,
    asked_at: Instant,
    /// The sign's revision when its box was asked.
    revision: u64,
    is_being_asked: bool,
}

fn key(sign: &SignSummary) -> (Name, Name) {
    (sign.agent.clone(), sign.id.clone())
}

impl PictureCache {
    pub fn drop_unwatched(&self) {
        lock(&self.0).retain(|_, cached| cached.asked_at.elapsed() < DROP_AFTER);
    }

    /// Marks the pictures that may be out of date as asked for. Returns, by box, the versions that the hub has.
    fn begin_asking<'a>(
        &self,
        signs: impl Iterator<Item = &'a Arc<SignSummary>>,
    ) -> HashMap<Name, BTreeMap<Name, String>> {
        let (mut cache, mut questions) = (lock(&self.0), HashMap::<Name, BTreeMap<Name, String>>::new());
        for sign in signs {
            let picture = match cache.get(&key(sign)) {
                Some(cached) if cached.is_being_asked => continue,
                Some(cached) if cached.revision == sign.revision && cached.asked_at.elapsed() < ASK_AGAIN_AFTER => {
                    continue;
                }
                Some(cached) => cached.picture.clone(),
                None if cache.len() >= MAX_CACHED => continue,
                None => None,
            };
            let version = picture.as_ref().map(|picture| picture.version.clone()).unwrap_or_default();
            questions.entry(sign.agent.clone()).or_default().insert(sign.id.clone(), version);
            cache.insert(
                key(sign),
                Cached { picture, asked_at: Instant::now(), revision: sign.revision, is_being_asked: true },
            );
        }
        questions
    }

    fn finish_asking(&self, agent: &Name, asked: &[Name], mut answers: BTreeMap<Name, SignPicture>) {
        let mut cache = lock(&self.0);
        for id in asked {
            let Some(cached) = cache.get_mut(&(agent.clone(), id.clone())) else { continue };
            cached.is_being_asked = false;
            // A picture that the box has not vouched for this time is dropped, since it may be out of date.
            let old = cached.picture.take();
            cached.picture = answers.remove(id).and_then(|answer| {
                let unchanged = || old.filter(|old| old.version == answer.version)?.picture;
                Some(SignPicture { picture: Some(answer.picture.clone().or_else(unchanged)?), ..answer })
            });
        }
    }

    fn get(&self, wanted: &WantedPicture) -> Option<SignPicture> {
        let mut found = lock(&self.0).get(&key(&wanted.sign))?.picture.clone()?;
        if found.version == wanted.known_version {
            found.picture = None;
        }
        if wanted.sign.availability != Availability::Online {
            found.delivery = found.delivery.map(|_| Delivery::Sent);
        }
        Some(found)
    }
}

impl Hub {
    pub(super) async fn fetch_pictures(self: &Arc<Self>, wanted: Vec<WantedPicture>) -> BTreeMap<String, SignPicture> {
        let askable: Vec<_> =
            wanted.iter().map(|wanted| &wanted.sign).filter(|sign| self.check_can_ask(&sign.agent).is_ok()).collect();
        let mut asking = Vec::new();
        for (agent, signs) in self.pictures.begin_asking(askable.into_iter()) {
            let hub = self.clone();
            asking.push(tokio::spawn(async move {
                let asked: Vec<Name> = signs.keys().cloned().collect();
                let mut answers: BTreeMap<Name, SignPicture> =
                    hub.ask(&agent, Subject::Pictures { signs }).await.unwrap_or_default();
                answers.retain(|_, answer| {
                    is_version(&answer.version) && answer.picture.as_deref().is_none_or(is_drawable)
                });
                hub.pictures.finish_asking(&agent, &asked, answers);
            }));
        }
        let deadline = tokio::time::Instant::now() + WAIT;
        for task in asking {
            _ = tokio::time::timeout_at(deadline, task).await;
        }
        wanted.iter().filter_map(|wanted| Some((wanted.key.clone(), self.pictures.get(wanted)?))).collect()
    }
}

/// The page puts a version into a URL.
fn is_version(version: &str) -> bool {
    (1..=32).contains(&version.len()) && version.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// Whether the page can draw a picture that came from a box, without an error and without a huge canvas.
pub fn is_drawable(json: &RawValue) -> bool {
    let within_limit = Some(json.get()).filter(|json| json.len() <= MAX_PICTURE_BYTES);
    let Some(picture) = within_limit.and_then(|json| serde_json::from_str::<Value>(json).ok()) else { return false };
    let is_size = |size: &Value, most: u64| size.as_u64().is_some_and(|size| (1..=most).contains(&size));
    let all = |list: &Value, holds: &dyn Fn(&Value) -> bool| list.as_array().is_some_and(|list| list.iter().all(holds));
    matches!(picture["panel"].as_str(), Some("led" | "lcd"))
        && is_size(&picture["width"], MAX_PANEL.0)
        && is_size(&picture["height"], MAX_PANEL.1)
        && picture["text"].is_string()
        && all(&picture["inks"], &|ink| ink["color"].is_string())
        && all(&picture["slides"], &|slide| slide["rows"][0].is_string() && all(&slide["rows"], &Value::is_string))
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use serde_json::value::to_raw_value;

    use super::*;

    #[test]
    fn only_a_picture_that_the_page_can_draw_is_passed_on() {
        let good =
            json!({"panel": "led", "width": 80, "height": 7, "text": "", "inks": [], "slides": [{"rows": ["."]}]});
        assert!(is_drawable(&to_raw_value(&good).unwrap()));
        for (key, value) in [
            ("panel", json!("constructor")),
            ("width", json!(1_000_000)),
            ("height", json!(0)),
            ("inks", json!([["#ff0000"]])),
            ("slides", json!([{"rows": []}])),
            ("slides", json!([[["."]]])),
            ("text", json!("x".repeat(MAX_PICTURE_BYTES))),
        ] {
            let mut bad = good.clone();
            bad[key] = value;
            assert!(!is_drawable(&to_raw_value(&bad).unwrap()), "{key}");
        }
    }
}
