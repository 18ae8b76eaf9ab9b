//! The body and the headers of each kind of webhook. A box's errors go only where the receiver reads no markup.

use serde_json::{Value, json};

use super::notification::{Notification, Purpose, ToldProblem};
use super::send::Origin;
use super::wording::Text;
use crate::inventory::WebhookFormat;

/// Servers refuse large bodies, so each list of the JSON format has no more problems than this.
const MOST_LISTED: usize = 1000;
/// Slack refuses a longer header.
const LONGEST_SLACK_HEADER: usize = 150;
const LINK_LABEL: &str = "Open signfleet";

pub struct Request {
    /// The values are ASCII.
    pub headers: Vec<(&'static str, String)>,
    pub body: String,
}

pub fn request(format: WebhookFormat, notification: &Notification, origin: &Origin) -> Request {
    let text = || Text::of(notification, origin);
    let body = match format {
        WebhookFormat::Json => for_programs(notification, origin),
        WebhookFormat::Slack => slack(&text()),
        WebhookFormat::Teams => teams(&text()),
        WebhookFormat::Ntfy => return ntfy(&text()),
    };
    Request { headers: vec![("content-type", "application/json".to_owned())], body: body.to_string() }
}

fn problem_json(problem: &ToldProblem) -> Value {
    json!({
        "kind": problem.key.kind,
        "sign": problem.sign(),
        "agent": problem.key.agent,
        "cause": problem.cause,
        "since": problem.since,
        "ended": problem.ended,
        "subject": problem.key.subject,
        "signs": problem.signs,
        "sign_count": problem.sign_count,
        "flapping": problem.relapses > 0,
    })
}

fn for_programs(notification: &Notification, origin: &Origin) -> Value {
    let Notification { id, purpose, at, firing, resolved } = notification;
    let list = |problems: &[ToldProblem]| problems.iter().take(MOST_LISTED).map(problem_json).collect::<Value>();
    json!({
        "id": id,
        "type": match purpose {
            Purpose::News => "problems.changed",
            Purpose::Reminder => "problems.reminder",
            Purpose::Test => "problems.test",
        },
        "timestamp": at,
        "source": origin.name,
        "url": origin.public_url,
        "firing": list(firing),
        "resolved": list(resolved),
        "omitted": firing.len().saturating_sub(MOST_LISTED) + resolved.len().saturating_sub(MOST_LISTED),
    })
}

/// Slack reads these three as markup, as in `<!channel>`, which would wake everyone.
fn escaped_for_slack(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

fn slack(text: &Text) -> Value {
    let plain = |text: &str| json!({"type": "plain_text", "text": escaped_for_slack(text), "emoji": false});
    let header = json!({"type": "header", "text": plain(&format!("{:.LONGEST_SLACK_HEADER$}", text.title))});
    let sections = text.paragraphs.iter().map(|paragraph| json!({"type": "section", "text": plain(paragraph)}));
    let link = text.link.as_ref().map(|link| {
        let markup = format!("<{}|{LINK_LABEL}>", escaped_for_slack(link).replace('|', "%7C"));
        json!({"type": "section", "text": {"type": "mrkdwn", "text": markup}})
    });
    let blocks: Value = [header].into_iter().chain(sections).chain(link).collect();
    // A phone shows `text` in its notification, and the blocks in the channel.
    json!({"text": text.title, "mrkdwn": false, "unfurl_links": false, "blocks": blocks})
}

/// A TextBlock would be read as Markdown, and a TextRun is not. Either may expand `{{DATE(...)}}`.
fn teams(text: &Text) -> Value {
    let block = |line: &str, weight: &str, spacing: &str| {
        let run = json!({"type": "TextRun", "text": line.replace('{', "{\u{200B}"), "weight": weight});
        json!({"type": "RichTextBlock", "spacing": spacing, "inlines": [run]})
    };
    let mut body = vec![block(&text.title, "Bolder", "Default")];
    for (index, line) in text.paragraphs.iter().flat_map(|paragraph| paragraph.lines().enumerate()) {
        body.push(block(line, "Default", if index == 0 { "Medium" } else { "None" }));
    }
    let open = |link| json!({"type": "Action.OpenUrl", "title": LINK_LABEL, "url": link});
    let card = json!({
        "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
        "type": "AdaptiveCard",
        "version": "1.4",
        "body": body,
        "actions": text.link.iter().map(open).collect::<Value>(),
    });
    let attachment = json!({"contentType": "application/vnd.microsoft.card.adaptive", "content": card});
    json!({"type": "message", "summary": text.title, "attachments": [attachment]})
}

fn ntfy(text: &Text) -> Request {
    let (priority, icon) = if text.is_good_news { ("default", "white_check_mark") } else { ("high", "warning") };
    let headers =
        [("content-type", "text/plain; charset=utf-8"), ("title", &text.title), ("priority", priority), ("tags", icon)];
    let headers = headers.into_iter().chain(text.link.as_deref().map(|link| ("click", link)));
    Request { headers: headers.map(|(name, value)| (name, value.to_owned())).collect(), body: text.body() }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::content::Name;
    use crate::fleet::ProblemKind;
    use crate::inventory::LONGEST_PUBLIC_URL;
    use crate::notify::survey::ProblemKey;

    fn origin(public_url: &str) -> Origin {
        Origin { name: Name::known("hub"), public_url: Some(public_url.to_owned()) }
    }

    fn sample() -> Notification {
        Notification { purpose: Purpose::News, ..Notification::sample("2027-01-01T08:30:00Z".parse().unwrap()) }
    }

    #[test]
    fn three_hundred_boxes_are_one_short_message() {
        let mut notification = sample();
        let offline = |number| {
            let agent = Some(Name::known(&format!("shop-{number:03}")));
            let key = ProblemKey { kind: ProblemKind::BoxOffline, agent, sign: None, subject: None };
            ToldProblem { key, cause: "the box is offline".into(), ..sample().firing.remove(0) }
        };
        notification.firing = (1..=300).map(offline).collect();
        let Request { headers, body } = request(WebhookFormat::Ntfy, &notification, &origin("https://hub.example/"));
        assert!(headers.contains(&("title", "300 problems: box offline".to_owned())), "{headers:?}");
        assert!(body.starts_with("Box offline: shop-001, shop-002, ") && body.len() < 400, "{body}");
        let end = " and 280 more\nThe box is offline. Since 2027-01-01 08:30 UTC.\n\nhttps://hub.example/";
        assert!(body.ends_with(end), "{body}");
    }

    #[test]
    fn a_boxs_error_stays_text_in_each_format() {
        let mut notification = sample();
        notification.firing[0].cause = "<!channel> & [a](b) {{DATE(x)}}\r\nBcc: x\u{202E}".into();
        let body = |format| request(format, &notification, &origin("https://hub.example/")).body;
        let json = |format| serde_json::from_str::<Value>(&body(format)).unwrap();
        assert_eq!(json(WebhookFormat::Json)["firing"][0]["cause"], *notification.firing[0].cause);
        let slack = json(WebhookFormat::Slack);
        assert_eq!(slack["blocks"][1]["text"]["type"], "plain_text");
        assert!(slack["blocks"][1]["text"]["text"].as_str().unwrap().contains("&lt;!channel&gt; &amp; [a](b)"));
        assert_eq!(slack["blocks"][2]["text"]["text"], "<https://hub.example/#sample-sign|Open signfleet>");
        let run = &json(WebhookFormat::Teams)["attachments"][0]["content"]["body"][2]["inlines"][0];
        assert!(run["type"] == "TextRun" && run["text"].as_str().unwrap().contains("[a](b) {\u{200B}{\u{200B}DATE"));
        assert!(body(WebhookFormat::Ntfy).contains("{{DATE(x)}}  Bcc: x. Since"));
    }

    #[test]
    fn any_notification_fits_each_receivers_limits() {
        use ProblemKind::{BoxOffline, CalendarEnded, LineDown, SignOffline, SubscriptionError};
        let mut random = fastrand::Rng::with_seed(1);
        let origin = origin(&"u".repeat(LONGEST_PUBLIC_URL));
        for _ in 0..300 {
            let longest = random.usize(1..=64);
            let problem = |random: &mut fastrand::Rng| {
                let [agent, sign] = [(); 2].map(|()| Name::known(&random.alphabetic().to_string().repeat(longest)));
                let text = random.choice(["&", "é", "🚏", "\n", "{"]).unwrap().repeat(random.usize(..1000));
                let kind =
                    random.choice([BoxOffline, CalendarEnded, LineDown, SignOffline, SubscriptionError]).unwrap();
                let (sign, subject) = (random.bool().then_some(sign), Some(text.clone()));
                let key = ProblemKey { kind, agent: Some(agent), sign, subject };
                ToldProblem { key, cause: text.into(), sign_count: 50_000, relapses: 1, ..sample().firing.remove(0) }
            };
            let [firing, resolved] = [(); 2].map(|()| (0..random.usize(..40)).map(|_| problem(&mut random)).collect());
            let notification = Notification { firing, resolved, ..sample() };
            let Request { headers, body } = request(WebhookFormat::Ntfy, &notification, &origin);
            assert!(body.len() < 4096, "{}", body.len());
            assert!(headers.iter().all(|(_, value)| value.bytes().all(|byte| (b' '..=b'~').contains(&byte))));
            let text = Text::of(&notification, &origin);
            for block in slack(&text)["blocks"].as_array().unwrap() {
                let limit = if block["type"] == "header" { 150 } else { 3000 };
                assert!((1..=limit).contains(&block["text"]["text"].as_str().unwrap().chars().count()));
            }
            assert!(teams(&text).to_string().len() < 28_000);
        }
    }
}
