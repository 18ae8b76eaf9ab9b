//! Makes connections: tries each URL and each version of MQTT, and decides how long to wait before trying again.

use std::collections::{HashSet, VecDeque};
use std::time::{Duration, Instant};

use super::pace::Pace;
use super::packets::{Codec, Failure, FailureKind, Identity};
use super::retained_pace::RetainedPace;
use super::socket::Socket;
use super::transport::{self, Stages};
use super::{Client, v5, v311};
use crate::backoff::Backoff;
use crate::inventory::{BrokerUrl, Mqtt, MqttVersion};

const FIRST_RETRY: Duration = Duration::from_millis(250);
const LONGEST_RETRY: Duration = Duration::from_secs(5);
/// A connection that ends sooner than this counts as a failure to connect.
const STABLE: Duration = Duration::from_secs(5);

/// It remembers what earlier connections have shown of the broker and the link.
pub struct Dialer {
    stages: Stages,
    pace: Pace,
    retained_pace: RetainedPace,
    subscribes_paced_until: Option<Instant>,
    /// The previous connection ended in a burst of publishes.
    ended_in_burst: bool,
    /// The index of the URL that was last connected to, or of the one to try first.
    url_index: usize,
    backoff: Backoff,
    /// When the latest call of `connect` began, or when it succeeded.
    latest_try: Option<Instant>,
    /// How many connections in a row have ended soon after they were made.
    short_connections: u32,
    /// The previous connection was in MQTT 5.
    had_v5: bool,
    warnings_given: HashSet<String>,
}

impl Default for Dialer {
    fn default() -> Self {
        Self {
            stages: Stages::default(),
            pace: Pace::default(),
            retained_pace: RetainedPace::default(),
            subscribes_paced_until: None,
            ended_in_burst: false,
            url_index: 0,
            backoff: Backoff::new(FIRST_RETRY, LONGEST_RETRY),
            latest_try: None,
            short_connections: 0,
            had_v5: false,
            warnings_given: HashSet::new(),
        }
    }
}

#[derive(Clone, Copy)]
struct Attempt {
    url_index: usize,
    codec: &'static Codec,
    /// The versions to try next, if this one seems to be what the broker refuses.
    fallbacks: &'static [&'static Codec],
}

impl Dialer {
    /// Tries every URL once. The error says why each has failed.
    pub async fn connect(&mut self, config: &Mqtt, identity: &Identity) -> Result<(Client, BrokerUrl), String> {
        self.latest_try = Some(Instant::now());
        let urls = config.urls();
        let (codec, fallbacks): (&Codec, &'static [&'static Codec]) = match config.version {
            // A broker that is restarting also closes connections, so MQTT 5 gets a second chance.
            MqttVersion::Auto => (&v5::CODEC, &[&v5::CODEC, &v311::CODEC]),
            MqttVersion::V5 => (&v5::CODEC, &[]),
            MqttVersion::V311 => (&v311::CODEC, &[]),
        };
        let in_turn = (0..urls.len()).map(|offset| (self.url_index + offset) % urls.len());
        let mut attempts: VecDeque<_> = in_turn.map(|url_index| Attempt { url_index, codec, fallbacks }).collect();
        let mut errors = vec![String::new(); urls.len()];
        while let Some(attempt) = attempts.pop_front() {
            let url = &urls[attempt.url_index];
            let failure = match self.connect_to(url, attempt.codec, config, identity).await {
                // The broker may have come back from an outage just after MQTT 5 was tried.
                Ok(client) if self.had_v5 && !client.is_v5() => {
                    self.had_v5 = false;
                    client.disconnect().await;
                    attempts.push_front(Attempt { codec, fallbacks, ..attempt });
                    continue;
                }
                Ok(mut client) => {
                    self.had_v5 = client.is_v5();
                    (self.url_index, self.latest_try) = (attempt.url_index, Some(Instant::now()));
                    client.publishes.pace = self.pace;
                    client.publishes.retained_pace = std::mem::take(&mut self.retained_pace);
                    client.publishes.retained_pace.always = !config.ordered;
                    client.subscribes.paced_until = self.subscribes_paced_until;
                    return Ok((client, url.clone()));
                }
                Err(failure) => failure,
            };
            match (failure.kind, attempt.fallbacks) {
                (FailureKind::MayBeVersion, [codec, fallbacks @ ..]) => {
                    attempts.push_front(Attempt { codec, fallbacks, ..attempt });
                }
                // A silent broker may just be hung or slow. So the other URLs go first, and 3.1.1 gets no more time.
                (FailureKind::NoConnAck, [.., codec]) => {
                    self.stages.connack.halve();
                    attempts.push_back(Attempt { codec, fallbacks: &[], ..attempt });
                }
                _ => {}
            }
            errors[attempt.url_index] = format!("{url}: {}", failure.message);
        }
        Err(format!("cannot connect to {}", errors.join("; nor to ")))
    }

    /// A broker without QoS 1 or retained messages refuses a last will that asks for them, so it is asked again.
    async fn connect_to(
        &mut self,
        url: &BrokerUrl,
        codec: &'static Codec,
        config: &Mqtt,
        identity: &Identity,
    ) -> Result<Client, Failure> {
        let mut identity = identity.clone();
        loop {
            let socket = Socket::new(transport::open(config, url, &mut self.stages).await?);
            let handshake = Client::handshake(socket, codec, config, &identity);
            let answered = self.stages.connack.wait("CONNACK", handshake).await;
            let failure = match answered.map_err(|message| Failure { message, kind: FailureKind::NoConnAck })? {
                Ok(mut client) => {
                    if let Some(will) = &identity.will {
                        client.limits.only_qos_0 |= !will.at_least_once;
                        client.limits.no_retain |= !will.retain;
                    }
                    return Ok(client);
                }
                Err(failure) => failure,
            };
            match (failure.kind, &mut identity.will) {
                (FailureKind::QosUnsupported, Some(will)) if will.at_least_once => will.at_least_once = false,
                (FailureKind::RetainUnsupported, Some(will)) if will.retain => will.retain = false,
                _ => return Err(failure),
            }
        }
    }

    /// Logs each guarantee that this broker cannot give, the first time that it is seen.
    pub fn warn_of_limits(&mut self, client: &Client, config: &Mqtt) {
        let (limits, mut warnings) = (&client.limits, Vec::new());
        if limits.only_qos_0 {
            warnings.push("the broker has only QoS 0, so requests and acks can be lost with a connection".to_owned());
        }
        if limits.no_retain {
            warnings.push(
                "the broker has no retained messages, so a new subscriber learns no state or availability".to_owned(),
            );
        }
        if limits.no_wildcards {
            warnings.push("the broker has no wildcards, so `set/NAME` and `alert/NAME` cannot arrive".to_owned());
        }
        if let Some(bytes) = limits.max_packet.filter(|bytes| *bytes < 64 * 1024) {
            warnings
                .push(format!("the broker's maximum packet size is {bytes} bytes, so longer reports are shortened"));
        }
        if let Some(expiry) = limits.session_expiry.filter(|expiry| expiry.as_secs() < config.session_expiry.as_secs())
        {
            let expiry = humantime::format_duration(expiry);
            warnings.push(format!("the broker keeps requests for an absent client for only {expiry}"));
        }
        if !client.is_v5() && config.version == MqttVersion::Auto {
            warnings.push("the broker lacks MQTT 5, so response topics and message expiry do not work".to_owned());
        }
        for warning in warnings {
            if self.warnings_given.insert(warning.clone()) {
                tracing::warn!("{warning}");
            }
        }
    }

    /// After a stable connection the list of URLs starts again. After a short one it goes on to the next.
    /// Call this after [`Client::take_unacknowledged`].
    pub fn connection_lost(&mut self, client: &mut Client, failure: &Failure) {
        let now = Instant::now();
        client.subscribes.on_connection_lost(now);
        self.subscribes_paced_until = client.subscribes.paced_until;
        self.retained_pace = std::mem::take(&mut client.publishes.retained_pace);
        self.pace = client.publishes.pace;
        // A broker may hang up over the rate without saying so. Once could be chance.
        let is_second_burst =
            std::mem::replace(&mut self.ended_in_burst, client.ended_in_burst) && client.ended_in_burst;
        if failure.kind == FailureKind::TooFast || is_second_burst {
            self.pace.slow_down(now, now);
        }
        if self.latest_try.is_some_and(|connected| now - connected > STABLE) {
            (self.url_index, self.short_connections) = (0, 0);
            self.backoff.reset();
        } else {
            self.url_index += 1;
            self.short_connections += 1;
        }
    }

    /// How long a new connection must last before it is believed, which is no time unless the broker keeps hanging up.
    pub fn probation(&self) -> Duration {
        if self.short_connections >= 2 { STABLE } else { Duration::ZERO }
    }

    pub async fn wait_before_retry(&mut self) {
        // The jitter keeps a whole fleet from returning to a restarted broker at once.
        let delay = self.backoff.next_delay().mul_f64(1.0 - fastrand::f64() / 4.0);
        let waited = self.latest_try.map_or(Duration::ZERO, |at| at.elapsed());
        tokio::time::sleep(delay.saturating_sub(waited).max(FIRST_RETRY / 2)).await;
    }
}
