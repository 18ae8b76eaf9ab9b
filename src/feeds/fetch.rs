//! Asks a server for a feed.

use std::collections::HashMap;
use std::time::Duration;

use chrono::{DateTime, Utc};
use reqwest::header::{
    CONTENT_TYPE, DATE, ETAG, IF_MODIFIED_SINCE, IF_NONE_MATCH, LAST_MODIFIED, LOCATION, RETRY_AFTER,
};
use reqwest::header::{HeaderMap, HeaderName, HeaderValue};
use reqwest::redirect::Policy;
use reqwest::{Client, Response, StatusCode};

use super::{Body, Pace, Target};
use crate::content::Feed;
use crate::http_client;
use crate::inventory::WebAccess;

const MAX_REDIRECTS: usize = 5;

#[derive(Clone)]
pub struct Fetcher(Client);

/// The headers that ask whether an earlier answer still holds. By default there is none.
#[derive(Clone, Default)]
pub struct Validators(HeaderMap);

pub enum Answer {
    New(Body, Validators),
    Unchanged,
}

#[derive(Debug)]
pub struct Failure {
    pub cause: String,
    pub retry_after: Option<Duration>,
}

impl From<String> for Failure {
    fn from(cause: String) -> Self {
        Self { cause, retry_after: None }
    }
}

impl Fetcher {
    /// This reads the system's certificates, so it is not for the lines' thread.
    pub fn new(access: &WebAccess) -> Result<Self, String> {
        // `fetch` follows redirects and keeps the time itself, since both differ from feed to feed.
        http_client::client(access, Policy::none(), crate::time::DAY).map(Self)
    }

    pub async fn fetch(
        &self,
        target: Target,
        known: &Validators,
        most_bytes: usize,
        time_limit: Duration,
    ) -> Result<Answer, Failure> {
        let answer = async { read(self.follow_redirects(target, known).await?, known, most_bytes).await };
        let late = |_| format!("it did not answer in time ({})", humantime::format_duration(time_limit));
        tokio::time::timeout(time_limit, answer).await.map_err(late)?
    }

    async fn follow_redirects(&self, mut target: Target, known: &Validators) -> Result<Response, String> {
        for _ in 0..=MAX_REDIRECTS {
            let request = self.0.get(target.url.clone()).headers(target.headers.clone()).headers(known.0.clone());
            let response = request.send().await.map_err(http_client::describe)?;
            let is_redirect = matches!(response.status().as_u16(), 301..=303 | 307 | 308);
            match response.headers().get(LOCATION).filter(|_| is_redirect) {
                Some(location) => target = target.redirected(&String::from_utf8_lossy(location.as_bytes()))?,
                None => return Ok(response),
            }
        }
        Err(format!("it redirects over {MAX_REDIRECTS} times"))
    }
}

/// For a command at a desk, which fetches each feed of the local file at most once.
pub struct FetchedOnce {
    fetcher: Fetcher,
    bodies: HashMap<String, Body>,
}

impl FetchedOnce {
    pub fn new(access: &WebAccess) -> Result<Self, String> {
        Ok(Self { fetcher: Fetcher::new(access)?, bodies: HashMap::new() })
    }

    pub async fn body(&mut self, feed: &Feed, most_bytes: usize) -> Result<&Body, String> {
        let key = feed.key();
        if !self.bodies.contains_key(&key) {
            let (target, unknown) = (Target::new(feed, None)?, Validators::default());
            let answer = self.fetcher.fetch(target, &unknown, most_bytes, Pace::time_limit(feed.every)).await;
            if let Answer::New(body, _) = answer.map_err(|failure| failure.cause)? {
                self.bodies.insert(key.clone(), body);
            }
        }
        Ok(self.bodies.get(&key).expect("without validators, an answer is new"))
    }
}

async fn read(response: Response, known: &Validators, most_bytes: usize) -> Result<Answer, Failure> {
    let (status, headers) = (response.status(), response.headers().clone());
    if status == StatusCode::NOT_MODIFIED && !known.0.is_empty() {
        return Ok(Answer::Unchanged);
    }
    if !status.is_success() || status == StatusCode::PARTIAL_CONTENT {
        let cause = format!("the server answered {status}");
        return Err(Failure { cause, retry_after: retry_after(&headers, Utc::now()) });
    }
    let has_csv_name = response.url().path().to_lowercase().ends_with(".csv");
    let body = http_client::read_body(response, most_bytes).await?;
    if !body.is_whole {
        return Err(format!("the answer is over {} MiB", most_bytes >> 20).into());
    }
    let content_type = text_of(&headers, CONTENT_TYPE).filter(|_| status != StatusCode::NO_CONTENT);
    let body = Body { bytes: body.bytes, content_type: content_type.unwrap_or_default().to_owned(), has_csv_name };
    let validator = |(given, asked)| Some::<(HeaderName, HeaderValue)>((asked, headers.get(given)?.clone()));
    let validators = [(ETAG, IF_NONE_MATCH), (LAST_MODIFIED, IF_MODIFIED_SINCE)].into_iter().filter_map(validator);
    Ok(Answer::New(body, Validators(validators.collect())))
}

fn text_of(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok().map(str::trim)
}

/// A date is counted from the server's own `Date`, since the box's clock may be wrong.
fn retry_after(headers: &HeaderMap, now: DateTime<Utc>) -> Option<Duration> {
    let date = |name| DateTime::parse_from_rfc2822(text_of(headers, name)?).ok().map(|date| date.to_utc());
    match text_of(headers, RETRY_AFTER)?.parse() {
        Ok(seconds) => Some(Duration::from_secs(seconds)),
        Err(_) => (date(RETRY_AFTER)? - date(DATE).unwrap_or(now)).to_std().ok(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_seconds_or_a_date_by_the_servers_clock() {
        let wait = |pairs: &[(HeaderName, &'static str)]| {
            let headers = pairs.iter().map(|(name, value)| (name.clone(), HeaderValue::from_static(value))).collect();
            retry_after(&headers, "2027-03-01T12:00:00Z".parse().unwrap()).map(|wait| wait.as_secs())
        };
        let later = (RETRY_AFTER, "Mon, 01 Mar 2027 12:02:00 GMT");
        assert_eq!(wait(&[(RETRY_AFTER, "90")]), Some(90));
        assert_eq!(wait(std::slice::from_ref(&later)), Some(120));
        assert_eq!(wait(&[later, (DATE, "Mon, 01 Mar 2027 12:01:30 GMT")]), Some(30));
        assert_eq!(wait(&[(RETRY_AFTER, "soon")]), None);
    }
}
