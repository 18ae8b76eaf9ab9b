//! Cuts changes of subscriptions into packets that any broker takes, and sends again those that get no answer.
//! If the broker seems to limit their rate, it spaces them out. There is no I/O here.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::packets::{Failure, Outgoing, Refusal, RefusalKind, Subscription};
use super::publishes::LAST_PACKET_ID;
use super::recent::{HANG_UP_TIME, LIMIT_MEMORY, Recent};

/// AWS IoT hangs up on more filters in a packet.
const MAX_FILTERS: usize = 8;
/// The most packets that await an answer. A broker queues only so many of the retained messages that they bring.
const MAX_UNANSWERED: usize = 16;
/// How long the broker has to answer. It doubles with each try.
const PATIENCE: Duration = Duration::from_secs(3);
const MAX_TRIES: u32 = 4;
/// The most packets in a second while they are paced. Azure Event Grid allows five.
const PACED_RATE: usize = 4;
const PACKET_HEADERS: usize = 8;
const FILTER_HEADERS: usize = 3;

/// Each filter, and why it was refused if it was.
pub type Answers = Vec<(Subscription, Option<Refusal>)>;

enum Change {
    Subscribe(Vec<Subscription>),
    Unsubscribe(Vec<String>),
}

struct Request {
    change: Change,
    packet_id: u16,
    tries: u32,
    /// None while it waits to be sent, or sent again.
    overdue_at: Option<Instant>,
    /// When it was last sent, if that was faster than the pace allows.
    rushed_at: Option<Instant>,
}

pub struct Subscribes {
    /// In order. Only the first few are sent at a time.
    requests: VecDeque<Request>,
    last_packet_id: u16,
    max_packet: usize,
    recent: Recent<PACED_RATE>,
    pub paced_until: Option<Instant>,
}

impl Subscribes {
    pub fn new(max_packet: Option<usize>) -> Self {
        Self {
            requests: VecDeque::new(),
            last_packet_id: 0,
            max_packet: max_packet.unwrap_or(usize::MAX),
            recent: Recent::default(),
            paced_until: None,
        }
    }

    fn fits_in_a_packet(&self, filter: &str) -> bool {
        PACKET_HEADERS + FILTER_HEADERS + filter.len() <= self.max_packet
    }

    /// Returns those that are too long for the broker's packets, as refused.
    pub fn subscribe(&mut self, mut wanted: Vec<Subscription>) -> Answers {
        let refusal = Refusal { kind: RefusalKind::Denied, reason: "it is too long for a packet".to_owned() };
        let too_long = wanted.extract_if(.., |wanted| !self.fits_in_a_packet(&wanted.filter));
        let refused = too_long.map(|wanted| (wanted, Some(refusal.clone()))).collect();
        for batch in self.batches(wanted, |wanted| wanted.filter.len()) {
            self.push(Change::Subscribe(batch));
        }
        refused
    }

    pub fn unsubscribe(&mut self, mut filters: Vec<String>) {
        filters.retain(|filter| self.fits_in_a_packet(filter));
        for batch in self.batches(filters, String::len) {
            self.push(Change::Unsubscribe(batch));
        }
    }

    fn batches<T>(&self, filters: Vec<T>, length: impl Fn(&T) -> usize) -> Vec<Vec<T>> {
        let (mut batches, mut size) = (Vec::<Vec<T>>::new(), 0);
        for filter in filters {
            let added = FILTER_HEADERS + length(&filter);
            match batches.last_mut() {
                Some(batch) if batch.len() < MAX_FILTERS && size + added <= self.max_packet => {
                    batch.push(filter);
                    size += added;
                }
                _ => {
                    batches.push(vec![filter]);
                    size = PACKET_HEADERS + added;
                }
            }
        }
        batches
    }

    fn push(&mut self, change: Change) {
        self.last_packet_id = self.last_packet_id.wrapping_add(1) | (LAST_PACKET_ID + 1);
        self.requests.push_back(Request {
            change,
            packet_id: self.last_packet_id,
            tries: 0,
            overdue_at: None,
            rushed_at: None,
        });
    }

    fn is_paced(&self, now: Instant) -> bool {
        self.paced_until.is_some_and(|end| now < end)
    }

    fn start_pacing(&mut self, now: Instant) {
        if !self.is_paced(now) {
            tracing::info!("the broker may limit the rate of subscriptions; sending {PACED_RATE} requests a second");
        }
        self.paced_until = Some(now + LIMIT_MEMORY);
    }

    /// When the pace lets the next packet go, if it is holding one back.
    pub fn paused_until(&self, now: Instant) -> Option<Instant> {
        self.recent.full_until(now).filter(|_| self.is_paced(now) && !self.is_empty())
    }

    pub fn next_packet(&mut self, now: Instant) -> Option<Outgoing<'_>> {
        if self.paused_until(now).is_some() {
            return None;
        }
        let request = self.requests.iter_mut().take(MAX_UNANSWERED).find(|request| request.overdue_at.is_none())?;
        request.overdue_at = Some(now + PATIENCE * 2_u32.pow(request.tries));
        request.tries += 1;
        request.rushed_at = self.recent.full_until(now).map(|_| now);
        self.recent.on_sent(now);
        Some(match &request.change {
            Change::Subscribe(wanted) => Outgoing::Subscribe(request.packet_id, wanted),
            Change::Unsubscribe(filters) => Outgoing::Unsubscribe(request.packet_id, filters),
        })
    }

    /// Takes a SUBACK, or an UNSUBACK, which has no `refusals` and gives no answers.
    pub fn on_answer(&mut self, packet_id: u16, refusals: Vec<Option<Refusal>>, now: Instant) -> Answers {
        let index = self.requests.iter().take(MAX_UNANSWERED).position(|request| request.packet_id == packet_id);
        let over_quota =
            |refusal: &Option<Refusal>| refusal.as_ref().is_some_and(|it| it.kind == RefusalKind::QuotaExceeded);
        // The quota may be one on the rate, so a packet that was rushed and wholly refused gets a second try.
        if let Some(request) = index.map(|index| &mut self.requests[index])
            && request.rushed_at.is_some()
            && !refusals.is_empty()
            && refusals.iter().all(over_quota)
        {
            request.overdue_at = None;
            self.start_pacing(now);
            return Vec::new();
        }
        match index.and_then(|index| self.requests.remove(index)).map(|request| request.change) {
            Some(Change::Subscribe(wanted)) => {
                // Some brokers answer a whole packet with one code.
                let last = refusals.last().cloned().flatten();
                wanted.into_iter().zip(refusals.into_iter().chain(std::iter::repeat(last))).collect()
            }
            Some(Change::Unsubscribe(_)) | None => Vec::new(),
        }
    }

    /// The broker has answered a ping that was `pinged` then, so a packet that was overdue by then is lost.
    pub fn on_ping_answered(&mut self, pinged: Instant) -> Result<(), Failure> {
        let mut was_rushed = false;
        for request in self.requests.iter_mut().take(MAX_UNANSWERED) {
            if request.overdue_at.take_if(|at| *at <= pinged).is_none() {
                continue;
            }
            if request.tries >= MAX_TRIES {
                return Err("the broker does not answer a subscription".to_owned().into());
            }
            was_rushed |= request.rushed_at.is_some();
        }
        if was_rushed {
            self.start_pacing(pinged);
        }
        Ok(())
    }

    /// Whether a packet that was rushed a moment ago has no answer.
    pub fn is_rushing(&self, now: Instant) -> bool {
        let mut rushed = self.requests.iter().take(MAX_UNANSWERED).filter_map(|request| request.rushed_at);
        rushed.any(|at| now < at + HANG_UP_TIME)
    }

    pub fn on_connection_lost(&mut self, now: Instant) {
        if self.is_rushing(now) {
            self.start_pacing(now);
        }
    }

    pub fn overdue_at(&self) -> Option<Instant> {
        self.requests.iter().take(MAX_UNANSWERED).filter_map(|request| request.overdue_at).min()
    }

    pub fn is_empty(&self) -> bool {
        self.requests.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filters(count: usize, length: usize) -> Vec<Subscription> {
        (0..count).map(|index| format!("{index:0length$}").into()).collect()
    }

    /// The packet id and the number of filters of each packet that is ready to go.
    fn sent(subscribes: &mut Subscribes, now: Instant) -> Vec<(u16, usize)> {
        let mut sent = Vec::new();
        while let Some(Outgoing::Subscribe(packet_id, wanted)) = subscribes.next_packet(now) {
            sent.push((packet_id, wanted.len()));
        }
        sent
    }

    #[test]
    fn a_packet_keeps_to_eight_filters_and_to_the_brokers_size() {
        let mut subscribes = Subscribes::new(Some(256));
        assert_eq!(subscribes.subscribe(filters(9, 4)), []);
        assert_eq!(subscribes.subscribe(filters(3, 100)), []);
        assert_eq!(subscribes.subscribe(filters(1, 250)).len(), 1);
        assert_eq!(sent(&mut subscribes, Instant::now()), [(0x8001, 8), (0x8002, 1), (0x8003, 2), (0x8004, 1)]);
    }

    #[test]
    fn only_the_unanswered_packet_is_sent_again_and_not_for_ever() {
        let (mut subscribes, mut now) = (Subscribes::new(None), Instant::now());
        subscribes.subscribe(filters(10, 4));
        assert_eq!(sent(&mut subscribes, now).len(), 2);
        assert_eq!(subscribes.on_answer(0x8002, vec![None, None], now).len(), 2);
        for _ in 1..MAX_TRIES {
            now = subscribes.overdue_at().unwrap();
            subscribes.on_ping_answered(now).unwrap();
            assert_eq!(sent(&mut subscribes, now), [(0x8001, 8)]);
        }
        assert!(subscribes.on_ping_answered(subscribes.overdue_at().unwrap()).is_err());
    }

    #[test]
    fn a_hang_up_in_a_rush_paces_the_next_connection_and_any_other_does_not() {
        for (packets, sent_at_once) in [(4, 10), (6, 4)] {
            let (mut first, now) = (Subscribes::new(None), Instant::now());
            first.subscribe(filters(packets * MAX_FILTERS, 4));
            sent(&mut first, now);
            first.on_connection_lost(now);
            let mut second = Subscribes { paced_until: first.paced_until, ..Subscribes::new(None) };
            second.subscribe(filters(10 * MAX_FILTERS, 4));
            assert_eq!(sent(&mut second, now).len(), sent_at_once);
            assert_eq!(second.paused_until(now).is_some(), sent_at_once == 4);
        }
    }
}
