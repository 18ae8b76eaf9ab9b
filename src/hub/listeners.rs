//! The senders who are waiting for the acks of their requests. A request may have been edited again by then.

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::sync::mpsc;

use crate::contract::{Ack, HubId, Received, Revision};
use crate::fleet::{CampaignKey, CampaignRecord};

pub enum News {
    Ack(Arc<Received<Ack>>),
    /// The broker has refused the request, for this cause.
    Refused(String),
}

#[derive(Default)]
pub struct Listeners(BTreeMap<Revision, Listener>);

struct Listener {
    key: CampaignKey,
    is_withdrawal: bool,
    news: mpsc::UnboundedSender<News>,
}

impl Listeners {
    pub fn listen(&mut self, record: &CampaignRecord) -> mpsc::UnboundedReceiver<News> {
        let (news, receiver) = mpsc::unbounded_channel();
        self.0
            .insert(record.revision, Listener { key: record.key.clone(), is_withdrawal: record.is_withdrawn(), news });
        receiver
    }

    pub fn stop_listening(&mut self, revision: Revision) {
        self.0.remove(&revision);
    }

    pub fn pass_on(&self, ack: &Arc<Received<Ack>>) {
        if self.0.is_empty() {
            return;
        }
        let (key, revision) = (CampaignKey::of_ack(&ack.fields), HubId::read(&ack.fields.id).map(|id| id.revision));
        let is_removal = ack.fields.answers_an_empty_payload();
        for (own, listener) in &self.0 {
            if (revision == Some(*own) || (is_removal && listener.is_withdrawal)) && key.as_ref() == Some(&listener.key)
            {
                _ = listener.news.send(News::Ack(ack.clone()));
            }
        }
    }

    pub fn tell_of_refusal(&self, key: &CampaignKey, cause: &str) {
        for listener in self.0.values().filter(|listener| listener.key == *key) {
            _ = listener.news.send(News::Refused(cause.to_owned()));
        }
    }
}
