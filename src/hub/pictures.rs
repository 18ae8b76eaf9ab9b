//! Pictures of signs. A box draws one only when the hub asks, and the hub asks only while somebody is looking.
//! All viewers share the answers, so ten of them cost a box no more than one.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serde::Deserialize;
use serde_json::value::RawValue;

use super::Hub;
use super::topics::Subject;
use crate::content::Name;
use crate::line::Delivery;
use crate::store::lock;
use crate::web::source::{SignPicture, WantedPicture};
use crate::web::summary::{Availability, SignSummary};

/// A picture can change without the sign's state changing, as when it shows the time.
const ASK_AGAIN_AFTER: Duration = Duration::from_secs(5);
const DROP_AFTER: Duration = Duration::from_secs(60);
/// How long a caller waits for the boxes. What comes later is there for its next call.
const WAIT: Duration = Duration::from_secs(2);
const MAX_CACHED: usize = 4096;
const MAX_PICTURE_BYTES: usize = 256 * 1024;
const MAX_PANEL: (usize, usize) = (2048, 256);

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
    #[derive(Deserialize)]
    struct Picture {
        panel: String,
        width: usize,
        height: usize,
        #[expect(dead_code, reason = "only its type is checked")]
        text: String,
        inks: Vec<Ink>,
        slides: Vec<Slide>,
    }
    #[derive(Deserialize)]
    struct Ink {
        color: String,
    }
    #[derive(Deserialize)]
    struct Slide {
        rows: Vec<String>,
    }
    json.get().len() <= MAX_PICTURE_BYTES
        && serde_json::from_str(json.get()).is_ok_and(|picture: Picture| {
            ["led", "lcd"].contains(&picture.panel.as_str())
                && (1..=MAX_PANEL.0).contains(&picture.width)
                && (1..=MAX_PANEL.1).contains(&picture.height)
                && picture.inks.iter().all(|ink| ink.color.len() == "#rrggbb".len())
                && picture.slides.iter().all(|slide| !slide.rows.is_empty())
        })
}
