//! A proxy in front of a real broker, which imposes the limits and faults of hosted ones on one client.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::io::Write;
use std::net::{Shutdown, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use super::listener;
use super::relay::read_packet;

pub const NOT_AUTHORIZED: u8 = 0x87;
pub const QUOTA_EXCEEDED: u8 = 0x97;

/// What the broker does to a client that goes over a limit.
#[derive(Clone, Copy, Debug)]
pub enum Reaction {
    /// Answers with this reason code, which MQTT 3.1.1 turns into 0x80.
    Refuse(u8),
    HangUp,
    Ignore,
}

#[derive(Default)]
pub struct Limits {
    /// It hangs up on more in one SUBSCRIBE.
    pub filters_per_packet: Option<usize>,
    pub subscriptions: Option<(usize, Reaction)>,
    /// Filters that contain this text are not authorised.
    pub denied_filters: Option<&'static str>,
    /// `a/#` does not match `a`, and a wildcard brings nothing retained.
    pub weak_wildcards: bool,
    pub subscribes_to_lose: usize,
    pub publishes_per_second: Option<(usize, Reaction)>,
    /// It hangs up on a publish to a topic that starts with this.
    pub denied_topics: Option<&'static str>,
    pub mqtt_5: Option<Reaction>,
    pub connack_delay: Duration,
    pub hang_up_after_connack: bool,
    pub lose_pubacks: bool,
    pub redeliver_without_dup: bool,
    pub redeliver_with_new_id: bool,
    pub retained_delay: Duration,
    /// Counts SUBSCRIBE and UNSUBSCRIBE together. Only a SUBSCRIBE is ever refused with a code.
    pub subscribes_per_second: Option<(usize, Reaction)>,
    /// For a retained publish within a second of the previous one that was taken on its topic.
    pub second_retained_in_a_second: Option<Reaction>,
    /// A retained publish to a topic beyond this many is over the quota.
    pub retained_topics: Option<usize>,
    /// It refuses a connection whose last will is retained.
    pub denies_retain: bool,
    /// It announces this in MQTT 5, and hangs up on a client that has more publishes unacknowledged.
    pub receive_maximum: Option<u16>,
    pub puback_delay: Duration,
    /// Requests take this much longer than other messages, which therefore overtake them.
    pub request_delay: Duration,
    /// The next connection finds that its session has ended.
    pub ends_session: bool,
}

#[derive(Default)]
pub struct Shared {
    pub limits: Limits,
    pub connections: usize,
    /// The filters of the client's session.
    pub filters: BTreeSet<String>,
    /// Each topic that the broker has sent the client a message on.
    pub delivered: Vec<String>,
    /// How often a limit has been hit.
    pub violations: usize,
    /// When each topic last had a retained publish that was taken.
    retained: HashMap<String, Instant>,
    sockets: Vec<TcpStream>,
}

pub struct Limiter {
    pub port: u16,
    shared: Arc<Mutex<Shared>>,
}

impl Limiter {
    pub fn to(broker_port: u16, limits: Limits) -> Self {
        let (listener, port) = listener();
        let shared = Arc::new(Mutex::new(Shared { limits, ..Shared::default() }));
        let limiter = Self { port, shared: shared.clone() };
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                if let Ok(broker) = TcpStream::connect(("127.0.0.1", broker_port)) {
                    Link::start(client, broker, &shared);
                }
            }
        });
        limiter
    }

    pub fn shared(&self) -> MutexGuard<'_, Shared> {
        self.shared.lock().unwrap()
    }

    /// Ends the connections that are open.
    pub fn cut(&self) {
        for socket in self.shared().sockets.drain(..) {
            _ = socket.shutdown(Shutdown::Both);
        }
    }
}

/// One connection.
struct Link {
    client: TcpStream,
    broker: TcpStream,
    is_v5: bool,
    /// By packet id, the code that replaces each of a SUBACK's.
    refusals: HashMap<u16, Vec<Option<u8>>>,
    /// The packet ids that were changed on their way to the client.
    renumbered: HashSet<u16>,
    recent_publishes: Vec<Instant>,
    recent_subscribes: Vec<Instant>,
    /// The client's publishes at QoS 1 whose PUBACK it has not been sent.
    unacknowledged: usize,
}

/// The connection is to be closed.
struct HangUp;

const RENUMBERING: u16 = 0x4000;

/// Where a packet's fixed header ends.
fn body_start(packet: &[u8]) -> usize {
    2 + packet[1..].iter().take_while(|byte| **byte & 0x80 != 0).count()
}

fn number_at(packet: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([packet[at], packet[at + 1]])
}

/// The string, and where it ends.
fn string_at(packet: &[u8], at: usize) -> (String, usize) {
    let end = at + 2 + usize::from(number_at(packet, at));
    (String::from_utf8_lossy(&packet[at + 2..end]).into(), end)
}

fn framed(first_byte: u8, body: &[u8]) -> Vec<u8> {
    let (mut packet, mut length) = (vec![first_byte], body.len());
    while length > 0x7F {
        packet.push(length as u8 | 0x80);
        length >>= 7;
    }
    [&packet, &[length as u8][..], body].concat()
}

fn puback(packet_id: u16, code: &[u8]) -> Vec<u8> {
    framed(0x40, &[&packet_id.to_be_bytes(), code].concat())
}

fn send(mut stream: &TcpStream, packet: &[u8]) -> Result<(), HangUp> {
    stream.write_all(packet).map_err(|_| HangUp)
}

/// Counts a packet, unless it is over the limit.
fn limit_rate(recent: &mut Vec<Instant>, limit: Option<(usize, Reaction)>) -> Option<Reaction> {
    let (most, reaction) = limit?;
    recent.retain(|at| at.elapsed() < Duration::from_secs(1));
    if recent.len() >= most {
        return Some(reaction);
    }
    recent.push(Instant::now());
    None
}

impl Link {
    fn start(client: TcpStream, broker: TcpStream, shared: &Arc<Mutex<Shared>>) {
        let sources = [(&client, true), (&broker, false)].map(|(socket, upstream)| {
            socket.set_nodelay(true).unwrap();
            shared.lock().unwrap().sockets.push(socket.try_clone().unwrap());
            (socket.try_clone().unwrap(), upstream)
        });
        shared.lock().unwrap().connections += 1;
        let (refusals, renumbered, recent_publishes, recent_subscribes) = Default::default();
        let link = Arc::new(Mutex::new(Self {
            client,
            broker,
            is_v5: false,
            refusals,
            renumbered,
            recent_publishes,
            recent_subscribes,
            unacknowledged: 0,
        }));
        for (mut source, upstream) in sources {
            let (link, shared) = (link.clone(), shared.clone());
            std::thread::spawn(move || {
                while let Ok(packet) = read_packet(&mut source) {
                    let (mut own, mut shared) = (link.lock().unwrap(), shared.lock().unwrap());
                    let outcome = match upstream {
                        true => own.on_client_packet(packet, &mut shared),
                        false => own.on_broker_packet(packet, &mut shared, &link),
                    };
                    if outcome.is_err() {
                        break;
                    }
                }
                let link = link.lock().unwrap();
                _ = link.client.shutdown(Shutdown::Both);
                _ = link.broker.shutdown(Shutdown::Write);
            });
        }
    }

    fn on_client_packet(&mut self, mut packet: Vec<u8>, shared: &mut Shared) -> Result<(), HangUp> {
        let body = body_start(&packet);
        let reaction = match packet[0] >> 4 {
            1 => {
                self.is_v5 = packet[body + 6] == 5;
                let (clean_start, will_retain) = (0x02, 0x20);
                if std::mem::take(&mut shared.limits.ends_session) {
                    packet[body + 7] |= clean_start;
                    shared.filters.clear();
                }
                if shared.limits.denies_retain && packet[body + 7] & will_retain != 0 {
                    let refusal: &[u8] = if self.is_v5 { &[0, NOT_AUTHORIZED, 0] } else { &[0, 5] };
                    return send(&self.client, &framed(0x20, refusal)).and(Err(HangUp));
                }
                shared.limits.mqtt_5.filter(|_| self.is_v5)
            }
            3 => self.limit_publish(&packet, shared),
            4 if shared.limits.lose_pubacks => Some(Reaction::Ignore),
            4 => {
                let packet_id = number_at(&packet, body);
                if self.renumbered.remove(&packet_id) {
                    packet = puback(packet_id ^ RENUMBERING, &[]);
                }
                None
            }
            8 => self.limit_subscribe(&mut packet, shared),
            10 => match limit_rate(&mut self.recent_subscribes, shared.limits.subscribes_per_second) {
                None | Some(Reaction::Refuse(_)) => {
                    for (filter, _) in self.filters_in(&packet, 0) {
                        shared.filters.remove(&filter);
                    }
                    None
                }
                reaction => reaction,
            },
            _ => None,
        };
        shared.violations += usize::from(reaction.is_some());
        match reaction {
            None => send(&self.broker, &packet),
            Some(Reaction::Ignore) => Ok(()),
            Some(Reaction::HangUp) => Err(HangUp),
            // At QoS 0 there is no PUBACK to refuse with.
            Some(Reaction::Refuse(_)) if packet[0] & 6 == 0 => Ok(()),
            Some(Reaction::Refuse(code)) => {
                send(&self.client, &puback(number_at(&packet, string_at(&packet, body).1), &[code]))
            }
        }
    }

    fn limit_publish(&mut self, packet: &[u8], shared: &mut Shared) -> Option<Reaction> {
        let limits = &shared.limits;
        let (topic, _) = string_at(packet, body_start(packet));
        if limits.denied_topics.is_some_and(|prefix| topic.starts_with(prefix)) {
            return Some(Reaction::HangUp);
        }
        let (has_id, is_retained) = (packet[0] & 6 != 0, packet[0] & 1 != 0);
        if has_id && limits.receive_maximum.is_some_and(|most| self.unacknowledged >= most.into()) {
            return Some(Reaction::HangUp);
        }
        if let Some(reaction) = limit_rate(&mut self.recent_publishes, limits.publishes_per_second) {
            return Some(reaction);
        }
        if is_retained {
            match (shared.retained.get(&topic), limits.second_retained_in_a_second) {
                (Some(at), Some(reaction)) if at.elapsed() < Duration::from_secs(1) => return Some(reaction),
                (None, _) if limits.retained_topics.is_some_and(|most| shared.retained.len() >= most) => {
                    return Some(Reaction::Refuse(QUOTA_EXCEEDED));
                }
                _ => shared.retained.insert(topic, Instant::now()),
            };
        }
        self.unacknowledged += usize::from(has_id);
        None
    }

    /// Each filter with the bytes of options that follow it. The packet must have no properties.
    fn filters_in(&self, packet: &[u8], options: usize) -> Vec<(String, Vec<u8>)> {
        let (mut filters, mut at) = (Vec::new(), body_start(packet) + 2 + usize::from(self.is_v5));
        while at < packet.len() {
            let (filter, end) = string_at(packet, at);
            at = end + options;
            filters.push((filter, packet[end..at].to_vec()));
        }
        filters
    }

    /// A refused filter reaches the broker as one that matches nothing, and its code is replaced on the way back.
    fn limit_subscribe(&mut self, packet: &mut Vec<u8>, shared: &mut Shared) -> Option<Reaction> {
        let (filters, start) = (self.filters_in(packet, 1), body_start(packet));
        if shared.limits.filters_per_packet.is_some_and(|most| filters.len() > most) {
            return Some(Reaction::HangUp);
        }
        if shared.limits.subscribes_to_lose > 0 {
            shared.limits.subscribes_to_lose -= 1;
            return Some(Reaction::Ignore);
        }
        let too_fast = match limit_rate(&mut self.recent_subscribes, shared.limits.subscribes_per_second) {
            Some(Reaction::Refuse(code)) => Some(code),
            None => None,
            reaction => return reaction,
        };
        let mut body = packet[start..start + 2 + usize::from(self.is_v5)].to_vec();
        let (mut held, mut codes) = (shared.filters.clone(), Vec::new());
        for (filter, options) in filters {
            let code = match shared.limits.subscriptions {
                _ if too_fast.is_some() => too_fast,
                _ if shared.limits.denied_filters.is_some_and(|text| filter.contains(text)) => Some(NOT_AUTHORIZED),
                Some((most, reaction)) if held.len() >= most && !held.contains(&filter) => match reaction {
                    Reaction::Refuse(code) => Some(code),
                    other => return Some(other),
                },
                _ => None,
            };
            let forwarded = if code.is_some() { "refused" } else { &filter };
            body.extend([&(forwarded.len() as u16).to_be_bytes(), forwarded.as_bytes(), &options].concat());
            held.extend(code.is_none().then_some(filter));
            codes.push(code.map(|code| if self.is_v5 { code } else { 0x80 }));
        }
        shared.filters = held;
        self.refusals.insert(number_at(packet, start), codes);
        *packet = framed(packet[0], &body);
        None
    }

    fn on_broker_packet(
        &mut self,
        mut packet: Vec<u8>,
        shared: &mut Shared,
        own: &Arc<Mutex<Self>>,
    ) -> Result<(), HangUp> {
        let (body, limits, mut delay) = (body_start(&packet), &shared.limits, Duration::ZERO);
        match packet[0] >> 4 {
            2 if limits.hang_up_after_connack => return send(&self.client, &packet).and(Err(HangUp)),
            2 => {
                delay = limits.connack_delay;
                if let Some(most) = limits.receive_maximum.filter(|_| self.is_v5) {
                    packet = framed(0x20, &[&packet[body..body + 2], &[3, 0x21], &most.to_be_bytes()].concat());
                }
            }
            4 => delay = limits.puback_delay,
            3 => {
                let (topic, id_at) = string_at(&packet, body);
                let (is_duplicate, has_id, is_retained) = (packet[0] & 8 != 0, packet[0] & 6 != 0, packet[0] & 1 != 0);
                let is_parent = shared.filters.contains(&format!("{topic}/#"));
                if limits.weak_wildcards && (is_retained || is_parent) && !shared.filters.contains(&topic) {
                    return if has_id { send(&self.broker, &puback(number_at(&packet, id_at), &[])) } else { Ok(()) };
                }
                if is_duplicate && limits.redeliver_with_new_id {
                    let packet_id = number_at(&packet, id_at) ^ RENUMBERING;
                    packet[id_at..id_at + 2].copy_from_slice(&packet_id.to_be_bytes());
                    self.renumbered.insert(packet_id);
                }
                if limits.redeliver_without_dup {
                    packet[0] &= !8;
                }
                if is_retained {
                    delay = limits.retained_delay;
                }
                if topic.split('/').any(|level| ["set", "alert", "command"].contains(&level)) {
                    delay += limits.request_delay;
                }
                shared.delivered.push(topic);
            }
            9 => {
                let refusals = self.refusals.remove(&number_at(&packet, body)).unwrap_or_default();
                for (code, refusal) in packet.iter_mut().rev().zip(refusals.into_iter().rev()) {
                    *code = refusal.unwrap_or(*code);
                }
            }
            _ => {}
        }
        if delay.is_zero() {
            return self.deliver(&packet);
        }
        let own = own.clone();
        std::thread::spawn(move || {
            std::thread::sleep(delay);
            _ = own.lock().unwrap().deliver(&packet);
        });
        Ok(())
    }

    fn deliver(&mut self, packet: &[u8]) -> Result<(), HangUp> {
        if packet[0] >> 4 == 4 {
            self.unacknowledged = self.unacknowledged.saturating_sub(1);
        }
        send(&self.client, packet)
    }
}
