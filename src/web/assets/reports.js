// The shapes of the boxes' reports. `UPDATE_DOCS=1 cargo test docs` generates this from src/contract/.

/**
 * @typedef {object} Ack
 * @property {Name} agent
 * @property {string} at
 * @property {number} attempts
 * @property {number} elapsed_ms
 * @property {string | null} [error]
 * @property {Name | null} [group]
 * @property {unknown} [id]
 * @property {RequestKind} kind
 * @property {string | null} [name]
 * @property {boolean} persisted
 * @property {AckReason | null} [reason]
 * @property {string | null} [reply]
 * @property {Name} sign
 * @property {Status} status
 * @property {Array<string>} warnings
 */
/** @typedef {"not_due" | "outranked" | "blanked" | "waiting_turn" | "wear_limit" | "no_reply" | "refused" | "line_down" | "sign_offline" | "agent_restarted" | "taken_over" | "hardware_fault" | Reason} AckReason */
/**
 * @typedef {object} AgentState
 * @property {Name | null} [agent]
 * @property {string} connected_at
 * @property {Record<string, Array<Name>> | null} [groups]
 * @property {boolean | null} [home_assistant]
 * @property {boolean | null} [hub]
 * @property {string} instance
 * @property {string | null} [inventory_error]
 * @property {string | null} [inventory_hash]
 * @property {InventorySource | null} [inventory_source]
 * @property {Array<LineStatus>} lines
 * @property {string} mqtt_version
 * @property {string | null} [name_error]
 * @property {Array<string>} refused_signs
 * @property {boolean} reports_revisions
 * @property {RolloutState | null} [rollout]
 * @property {Record<string, Problem> | null} [sign_problems]
 * @property {Array<Name> | null} [signs]
 * @property {string} started_at
 * @property {string | null} [store_error]
 * @property {string | null} [subscription_error]
 * @property {boolean} [truncated]
 * @property {string | null} [version]
 */
/**
 * @typedef {object} Attempt
 * @property {string} at
 * @property {string | null} [error]
 * @property {unknown} [id]
 * @property {Verdict} status
 */
/**
 * @typedef {object} DataProblem
 * @property {string} cause
 * @property {DataProblemKind} kind
 * @property {Name} name
 * @property {string} since
 */
/** @typedef {"variable_stale" | "calendar_ended" | "other"} DataProblemKind */
/** @typedef {"confirmed" | "sent"} Delivery */
/** @typedef {"critical_temperature" | "controller" | "power" | "door" | "temperature" | "climate" | "humidity" | "pixel" | "lamp" | "drum" | "photocell" | "attached_device" | "communications" | "message" | "other"} HardwareFault */
/**
 * @typedef {object} HardwareState
 * @property {number | null} [brightness]
 * @property {Array<HardwareFault>} faults
 * @property {Record<string, string>} [since]
 * @property {Temperatures | null} [temperatures]
 */
/**
 * @typedef {object} Holding
 * @property {Delivery | null} [delivery]
 * @property {Name | null} [group]
 * @property {RequestKind} kind
 * @property {Name} name
 * @property {Rejection | null} [rejection]
 * @property {Revision} revision
 * @property {HoldingStatus} status
 */
/** @typedef {"held" | "rejected" | "unchecked" | "replaced" | "removed" | "cleared" | "expired"} HoldingStatus */
/** @typedef {"file" | "remote"} InventorySource */
/**
 * @typedef {object} LineStatus
 * @property {string | null} [error]
 * @property {boolean} open
 * @property {string} port
 * @property {string} protocol
 * @property {Array<Name>} signs
 */
/** @typedef {string} Name */
/**
 * @typedef {object} Outranker
 * @property {Name} name
 * @property {Source} source
 */
/** @typedef {number} Priority */
/**
 * @typedef {object} Problem
 * @property {string} cause
 * @property {ReportedProblem | null} [kind]
 * @property {string} since
 */
/** @typedef {"holds" | "latched"} Raised */
/** @typedef {"invalid_encoding" | "invalid_json" | "invalid_yaml" | "invalid_value" | "invalid_name" | "invalid_markup" | "invalid_image" | "missing_field" | "unknown_field" | "unknown_name" | "unknown_command" | "out_of_range" | "too_many" | "unsupported" | "not_allowed" | "wear_limit" | "clock_unset" | "stale" | "too_long" | "too_large"} Reason */
/**
 * @typedef {object} Rejection
 * @property {string} error
 * @property {string | null} [kept]
 */
/** @typedef {"taken_over" | "hardware_fault" | "other"} ReportedProblem */
/** @typedef {"message" | "alert" | "command"} RequestKind */
/** @typedef {number} Revision */
/**
 * @typedef {object} RolloutState
 * @property {boolean} enabled
 * @property {string | null} [label]
 * @property {Attempt | null} [latest]
 * @property {string | null} [newest_label]
 * @property {string | null} [previous_hash]
 * @property {string | null} [trial_ends_at]
 */
/**
 * @typedef {object} SceneLabel
 * @property {Name} name
 * @property {string} title
 */
/**
 * @typedef {object} Showing
 * @property {Delivery} delivery
 * @property {Name} name
 * @property {Array<Name>} names
 * @property {string} since
 * @property {Source} source
 * @property {string} text
 */
/** @typedef {"alert" | "broker_lost" | "message" | "playlist" | "fallback" | "blank" | "manual"} Source */
/**
 * @typedef {object} State
 * @property {Name} agent
 * @property {number | null} [brightness]
 * @property {string | null} [clock_synced_at]
 * @property {Array<DataProblem>} [data_problems]
 * @property {string | null} [default_text]
 * @property {HardwareState | null} [hardware]
 * @property {string | null} [last_error]
 * @property {string | null} [last_reply_at]
 * @property {number} memory_writes
 * @property {Array<StoredMessage>} messages
 * @property {Priority | null} [playlist_priority]
 * @property {Problem | null} [problem]
 * @property {string} protocol
 * @property {boolean} replies
 * @property {Array<Holding> | null} [revisions]
 * @property {Showing | null} [showing]
 * @property {boolean} [truncated]
 * @property {number | null} [writes_available]
 */
/** @typedef {"confirmed" | "sent" | "unchanged" | "accepted" | "deferred" | "removed" | "superseded" | "expired" | "failed" | "rejected"} Status */
/**
 * @typedef {object} StoredMessage
 * @property {Name | null} [author]
 * @property {boolean} due
 * @property {string | null} [expires_at]
 * @property {Name | null} [group]
 * @property {string | null} [hidden_by]
 * @property {Name} name
 * @property {Outranker | null} [outranked_by]
 * @property {Priority} priority
 * @property {Raised | null} [raised]
 * @property {SceneLabel | null} [scene]
 * @property {Source} source
 */
/**
 * @typedef {object} Temperature
 * @property {number} max
 * @property {number} min
 */
/**
 * @typedef {object} Temperatures
 * @property {Temperature | null} [ambient]
 * @property {Temperature | null} [cabinet]
 * @property {Temperature | null} [housing]
 */
/** @typedef {"on_trial" | "accepted" | "rolled_back" | "rejected" | "undone"} Verdict */

export {};
