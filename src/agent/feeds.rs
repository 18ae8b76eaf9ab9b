//! Keeps a task running for each feed of the inventory in force. They run on a thread of their own, which starts with
//! the first feed.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use tokio::sync::{Semaphore, watch};

use super::readers::{Readers, Readings};
use super::{Agent, in_background, sleep_until};
use crate::content::Feed;
use crate::feeds::{Answer, Failure, Fetcher, Pace, Target, Urgency, Validators};
use crate::input::Reason;
use crate::inventory::{AllowedUrls, Fleet, WebAccess};
use crate::lock::lock;
use crate::time::Now;

/// A server that hangs holds up only its own feeds.
const FETCHES_PER_SERVER: usize = 6;

/// What one task is to fetch, and for whom.
#[derive(Clone, PartialEq)]
struct Order {
    /// With the shortest `every` of those that share it.
    feed: Feed,
    readers: Arc<Readers>,
    allowed: Option<AllowedUrls>,
    access: WebAccess,
}

/// What the tasks share.
struct Shared {
    agent: Arc<Agent>,
    fetcher: Mutex<Option<(WebAccess, Fetcher)>>,
    turns_by_server: Mutex<HashMap<url::Origin, Arc<Semaphore>>>,
    /// Parsing takes several times an answer's size in memory, so one is parsed at a time.
    parser_turn: Semaphore,
}

/// An answer that the server can confirm without sending it again.
struct Known {
    validators: Validators,
    readings: Readings,
}

impl Agent {
    pub(super) async fn follow_feeds(self: Arc<Self>) {
        let mut fleets = self.watch_fleet();
        let _ = fleets.wait_for(|fleet| fleet.feeds().next().is_some()).await;
        match crate::thread::start("feeds") {
            Ok(thread) => drop(thread.spawn(self.supervise_feeds(fleets))),
            Err(error) => tracing::error!("no feed is fetched: {error}"),
        }
    }

    /// A task ends when its sender is dropped. One whose order stays the same does not notice a reload.
    async fn supervise_feeds(self: Arc<Self>, mut fleets: watch::Receiver<Arc<Fleet>>) {
        let shared = Arc::new(Shared {
            agent: self.clone(),
            fetcher: Default::default(),
            turns_by_server: Default::default(),
            parser_turn: Semaphore::new(1),
        });
        let mut tasks: HashMap<String, watch::Sender<Order>> = HashMap::new();
        loop {
            let fleet = fleets.borrow_and_update().clone();
            let orders = self.orders(&fleet);
            drop(fleet);
            tasks.retain(|key, task| orders.contains_key(key) && !task.is_closed());
            lock(&shared.turns_by_server).retain(|_, turns| Arc::strong_count(turns) > 1);
            for (key, order) in orders {
                if let Some(task) = tasks.get(&key) {
                    task.send_if_modified(|old| std::mem::replace(old, order) != *old);
                } else {
                    let (task, orders) = watch::channel(order);
                    tokio::spawn(shared.clone().follow(key.clone(), orders));
                    tasks.insert(key, task);
                }
            }
            if fleets.changed().await.is_err() {
                return;
            }
        }
    }

    fn orders(&self, fleet: &Fleet) -> HashMap<String, Order> {
        let mut orders: HashMap<String, Order> = HashMap::new();
        for (_, feed) in fleet.feeds() {
            let (key, every) = (feed.key(), feed.every);
            // A newer inventory may have dropped it already, and then another round follows.
            let Some(readers) = lock(&self.variables).readers_of(&key) else { continue };
            let order =
                || Order { feed, readers, allowed: fleet.allowed_urls.clone(), access: WebAccess::of(&fleet.mqtt) };
            let order = orders.entry(key).or_insert_with(order);
            order.feed.every = order.feed.every.min(every);
        }
        orders
    }
}

impl Shared {
    async fn follow(self: Arc<Self>, key: String, mut orders: watch::Receiver<Order>) {
        let urgency = |order: &Order| lock(&self.agent.variables).urgency_for(&order.readers, Instant::now());
        let mut order = orders.borrow_and_update().clone();
        let mut pace = Pace::new(order.feed.every, urgency(&order), fastrand::u64(..), Instant::now());
        let mut known = None;
        while !self.agent.is_stopping() {
            let due = pace.due();
            let attempt = async {
                sleep_until(Some(due)).await;
                self.fetch(&order, &mut known).await
            };
            tokio::select! {
                biased;
                changed = orders.changed() => {
                    if changed.is_err() {
                        return;
                    }
                    let new = orders.borrow_and_update().clone();
                    // Its variables may have values, but from other paths.
                    let urgency = if new.readers == order.readers { urgency(&new) } else { Urgency::Lacking };
                    (order, known) = (new, None);
                    pace.start_again(order.feed.every, urgency, Instant::now());
                }
                outcome = attempt => self.conclude(&key, &order, outcome, &mut pace),
            }
        }
    }

    fn conclude(&self, key: &str, order: &Order, outcome: Result<Readings, Failure>, pace: &mut Pace) {
        let (readings, retry_after) = match outcome {
            Ok(readings) => (readings, None),
            Err(failure) => {
                (order.readers.clone().fail(&Reason::InvalidValue.because(failure.cause)), failure.retry_after)
            }
        };
        let (agent, now) = (&self.agent, Now::system());
        if readings.is_of_use() {
            pace.succeeded(now.mono);
        } else {
            pace.failed(retry_after, now.mono);
        }
        if !agent.is_stopping() {
            agent.change_variables(|variables| variables.receive(key, readings, false, &agent.store, now));
        }
    }

    async fn fetch(&self, order: &Order, known: &mut Option<Known>) -> Result<Readings, Failure> {
        let target = Target::new(&order.feed, order.allowed.as_ref())?;
        let new_turns = || Arc::new(Semaphore::new(FETCHES_PER_SERVER));
        let turns = lock(&self.turns_by_server).entry(target.server()).or_insert_with(new_turns).clone();
        let _turn = turns.acquire().await;
        let validators = known.as_ref().map(|known| known.validators.clone()).unwrap_or_default();
        let (most_bytes, time_limit) = (order.readers.most_bytes(), Pace::time_limit(order.feed.every));
        match self.fetcher(&order.access)?.fetch(target, &validators, most_bytes, time_limit).await? {
            Answer::Unchanged => Ok(known.as_ref().expect("only a known answer has validators").readings.clone()),
            Answer::New(body, validators) => {
                let (_turn, readers) = (self.parser_turn.acquire().await, order.readers.clone());
                let readings = in_background(move || readers.read_answer(body)).await;
                *known = readings.is_of_use().then(|| Known { validators, readings: readings.clone() });
                Ok(readings)
            }
        }
    }

    fn fetcher(&self, access: &WebAccess) -> Result<Fetcher, String> {
        let mut kept = lock(&self.fetcher);
        match kept.as_ref().filter(|(own, _)| own == access) {
            Some((_, fetcher)) => Ok(fetcher.clone()),
            None => Ok(kept.insert((access.clone(), Fetcher::new(access)?)).1.clone()),
        }
    }
}
