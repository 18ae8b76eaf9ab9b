-- Written in the hub's format 1, by a hub that was killed. `south` went offline, and then `price` was edited twice and `sale` withdrawn.
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE audit (
        id INTEGER PRIMARY KEY, at TEXT NOT NULL, user TEXT, address TEXT NOT NULL, action TEXT NOT NULL,
        target TEXT NOT NULL, payload TEXT NOT NULL, outcome TEXT NOT NULL, cause TEXT
    );
INSERT INTO "audit" VALUES(1,'2027-01-01T00:50:32.221Z','boss','127.0.0.1','set','groups/doors/set/price','Diesel 1.49','allowed',NULL);
INSERT INTO "audit" VALUES(2,'2027-01-01T00:50:32.316Z','boss','127.0.0.1','set','groups/doors/set/sale','Half price','allowed',NULL);
INSERT INTO "audit" VALUES(3,'2027-01-01T00:50:32.437Z','clerk','127.0.0.1','set','groups/north/set/ours','Ours','allowed',NULL);
INSERT INTO "audit" VALUES(4,'2027-01-01T00:50:32.643Z','boss','127.0.0.1','command','signs/north-till/command','refresh','allowed',NULL);
INSERT INTO "audit" VALUES(5,'2027-01-01T00:50:35.844Z','boss','127.0.0.1','set','groups/doors/set/price','Diesel 1.89','allowed',NULL);
INSERT INTO "audit" VALUES(6,'2027-01-01T00:50:35.885Z','boss','127.0.0.1','set','groups/doors/set/price','Diesel 1.99','allowed',NULL);
INSERT INTO "audit" VALUES(7,'2027-01-01T00:50:35.911Z','boss','127.0.0.1','remove','groups/doors/set/sale','','allowed',NULL);
CREATE TABLE boxes (name TEXT PRIMARY KEY, online INTEGER, since_ms INTEGER NOT NULL, state TEXT, catalog TEXT NOT NULL);
INSERT INTO "boxes" VALUES('north',1,1798764628253,'{"agent":"north","version":"0.1.0","instance":"82e207d446c99af5","connected_at":"2027-01-01T00:50:28.225Z","started_at":"2027-01-01T00:50:28.224Z","mqtt_version":"5","inventory_hash":"1526ac29a7a35696","inventory_source":"file","inventory_error":null,"store_error":null,"name_error":null,"subscription_error":null,"refused_signs":[],"rollout":{"enabled":false,"label":null,"newest_label":null,"previous_hash":null,"trial_ends_at":null,"latest":null},"home_assistant":false,"signs":["north-door","north-till"],"groups":{"doors":["north-door"],"north":["north-door","north-till"]},"sign_problems":{},"lines":[{"port":"virtual://north-door","protocol":"medialed","signs":["north-door"],"open":true,"error":null},{"port":"virtual://north-till","protocol":"ncomm","signs":["north-till"],"open":true,"error":null}],"hub":true}','{"signs":{"north-door":{"address":1,"groups":["doors","north"],"max_writes_per_day":100,"model":"0420b9af8ccc","picture_from_text":false,"port":"virtual://north-door","protocol":"medialed","replies":true},"north-till":{"address":null,"groups":["north"],"max_writes_per_day":100,"model":"1511de5f1691","picture_from_text":false,"port":"virtual://north-till","protocol":"ncomm","replies":false}}}');
INSERT INTO "boxes" VALUES('south',0,1798764634832,'{"agent":"south","version":"0.1.0","instance":"35726d257edd71c9","connected_at":"2027-01-01T00:50:28.229Z","started_at":"2027-01-01T00:50:28.226Z","mqtt_version":"5","inventory_hash":"c7aef5f426840acf","inventory_source":"file","inventory_error":null,"store_error":null,"name_error":null,"subscription_error":null,"refused_signs":[],"rollout":{"enabled":false,"label":null,"newest_label":null,"previous_hash":null,"trial_ends_at":null,"latest":null},"home_assistant":false,"signs":["south-door","south-till"],"groups":{"doors":["south-door"],"south":["south-door","south-till"]},"sign_problems":{},"lines":[{"port":"virtual://south-door","protocol":"medialed","signs":["south-door"],"open":true,"error":null},{"port":"virtual://south-till","protocol":"ncomm","signs":["south-till"],"open":true,"error":null}],"hub":true}','{"signs":{"south-door":{"address":1,"groups":["doors","south"],"max_writes_per_day":100,"model":"0420b9af8ccc","picture_from_text":false,"port":"virtual://south-door","protocol":"medialed","replies":true},"south-till":{"address":null,"groups":["south"],"max_writes_per_day":100,"model":"1511de5f1691","picture_from_text":false,"port":"virtual://south-till","protocol":"ncomm","replies":false}}}');
CREATE TABLE plays (
        id TEXT NOT NULL UNIQUE, agent TEXT NOT NULL, revision INTEGER NOT NULL, hour INTEGER,
        bytes INTEGER NOT NULL, signs BLOB NOT NULL
    );
INSERT INTO "plays" VALUES('ba0879efd57af84d-1','south',4,499656,279,X'789C7DCB310A80301044D1BB4CBD825849AE22228206036B464C2C24E4EE5A88458A74FF172F21F08A5BB390274C02BD3ABF4E7B80E904B4F6DF5670E87CBF358C593E169D6AC9FA8ACB0F8FE72668');
INSERT INTO "plays" VALUES('1209f25d102f585f-1','north',4,499656,280,X'789C7DCB310A80301044D1BB4CBD820816E62A22226830B0EE484C232177D7422C2CECFE2F5E8631A6B59AC9089741D360CBB81D70AD80DEBF5B0B769DCEBBFAA1C8C35250FDB0A6FB71E5028BE7265C');
CREATE TABLE progress (
        serial INTEGER NOT NULL, sign TEXT NOT NULL, agent TEXT NOT NULL, progress TEXT NOT NULL,
        PRIMARY KEY (serial, sign, agent)
    ) WITHOUT ROWID;
INSERT INTO "progress" VALUES(1798764632221766,'north-door','north','{"outcome":"ended","cause":null,"at":"2027-01-01T00:50:35.857944188Z"}');
INSERT INTO "progress" VALUES(1798764632221766,'south-door','south','{"outcome":"confirmed","cause":null,"at":"2027-01-01T00:50:32.296904838Z"}');
INSERT INTO "progress" VALUES(1798764632317109,'north-door','north','{"outcome":"ended","cause":null,"at":"2027-01-01T00:50:35.917069836Z"}');
INSERT INTO "progress" VALUES(1798764632317109,'south-door','south','{"outcome":"confirmed","cause":null,"at":"2027-01-01T00:50:32.400868915Z"}');
INSERT INTO "progress" VALUES(1798764632437924,'north-door','north','{"outcome":"confirmed","cause":null,"at":"2027-01-01T00:50:32.512947827Z"}');
INSERT INTO "progress" VALUES(1798764632437924,'north-till','north','{"outcome":"sent","cause":null,"at":"2027-01-01T00:50:32.618444718Z"}');
INSERT INTO "progress" VALUES(1798764632648994,'north-till','north','{"outcome":"sent","cause":null,"at":"2027-01-01T00:50:32.812871534Z"}');
INSERT INTO "progress" VALUES(1798764635845434,'north-door','north','{"outcome":"ended","cause":null,"at":"2027-01-01T00:50:35.893600618Z"}');
INSERT INTO "progress" VALUES(1798764635845434,'south-door','south','{"outcome":"waiting","cause":null,"at":"2027-01-01T00:50:35.845434881Z"}');
INSERT INTO "progress" VALUES(1798764635885878,'north-door','north','{"outcome":"accepted","cause":"waiting_turn","at":"2027-01-01T00:50:35.893600618Z"}');
INSERT INTO "progress" VALUES(1798764635885878,'south-door','south','{"outcome":"waiting","cause":null,"at":"2027-01-01T00:50:35.885878138Z"}');
INSERT INTO "progress" VALUES(1798764635911450,'north-door','north','{"outcome":"ended","cause":null,"at":"2027-01-01T00:50:35.917069836Z"}');
INSERT INTO "progress" VALUES(1798764635911450,'south-door','south','{"outcome":"waiting","cause":null,"at":"2027-01-01T00:50:35.911450289Z"}');
CREATE TABLE requests (serial INTEGER PRIMARY KEY, record TEXT NOT NULL);
INSERT INTO "requests" VALUES(1798764632221766,'{"serial":1798764632221766,"key":{"kind":"message","name":"price","addressee":{"group":"doors"}},"author":"boss","at":"2027-01-01T00:50:32.221766915Z","payload":"{\"id\":\"hub:1798764632221766:boss\",\"text\":\"Diesel 1.49\"}"}');
INSERT INTO "requests" VALUES(1798764632317109,'{"serial":1798764632317109,"key":{"kind":"message","name":"sale","addressee":{"group":"doors"}},"author":"boss","at":"2027-01-01T00:50:32.317109595Z","payload":"{\"id\":\"hub:1798764632317109:boss\",\"text\":\"Half price\"}"}');
INSERT INTO "requests" VALUES(1798764632437924,'{"serial":1798764632437924,"key":{"kind":"message","name":"ours","addressee":{"group":"north"}},"author":"clerk","at":"2027-01-01T00:50:32.437924208Z","payload":"{\"id\":\"hub:1798764632437924:clerk\",\"text\":\"Ours\"}"}');
INSERT INTO "requests" VALUES(1798764632648994,'{"serial":1798764632648994,"key":{"kind":"command","name":"command","addressee":{"sign":"north-till"}},"author":"boss","at":"2027-01-01T00:50:32.648994232Z","payload":"{\"command\":\"refresh\",\"id\":\"hub:1798764632648994:boss\"}"}');
INSERT INTO "requests" VALUES(1798764635845434,'{"serial":1798764635845434,"key":{"kind":"message","name":"price","addressee":{"group":"doors"}},"author":"boss","at":"2027-01-01T00:50:35.845434881Z","payload":"{\"id\":\"hub:1798764635845434:boss\",\"text\":\"Diesel 1.89\"}"}');
INSERT INTO "requests" VALUES(1798764635885878,'{"serial":1798764635885878,"key":{"kind":"message","name":"price","addressee":{"group":"doors"}},"author":"boss","at":"2027-01-01T00:50:35.885878138Z","payload":"{\"id\":\"hub:1798764635885878:boss\",\"text\":\"Diesel 1.99\"}"}');
INSERT INTO "requests" VALUES(1798764635911450,'{"serial":1798764635911450,"key":{"kind":"message","name":"sale","addressee":{"group":"doors"}},"author":"boss","at":"2027-01-01T00:50:35.911450289Z","payload":""}');
CREATE TABLE sign_presence (id TEXT PRIMARY KEY, online INTEGER NOT NULL, since_ms INTEGER NOT NULL) WITHOUT ROWID;
INSERT INTO "sign_presence" VALUES('north-door',1,1798764628253);
INSERT INTO "sign_presence" VALUES('north-till',1,1798764628253);
INSERT INTO "sign_presence" VALUES('south-door',1,1798764628253);
INSERT INTO "sign_presence" VALUES('south-till',1,1798764628245);
CREATE TABLE sign_states (
        id TEXT NOT NULL, agent TEXT NOT NULL, received_ms INTEGER NOT NULL, state TEXT NOT NULL, PRIMARY KEY (id, agent)
    );
INSERT INTO "sign_states" VALUES('south-till','south',1798764628245,'{"agent":"south","protocol":"ncomm","replies":false,"showing":null,"messages":[],"last_reply_at":null,"clock_synced_at":null,"memory_writes":0,"writes_available":100,"last_error":null}');
INSERT INTO "sign_states" VALUES('south-door','south',1798764632400,'{"agent":"south","protocol":"medialed","replies":true,"showing":{"name":"sale","names":["sale"],"text":"Half price","source":"message","delivery":"confirmed","since":"2027-01-01T00:50:32.391Z"},"messages":[{"name":"price","source":"message","priority":0,"group":"doors","author":"boss","due":true,"expires_at":null},{"name":"sale","source":"message","priority":0,"group":"doors","author":"boss","due":true,"expires_at":null}],"last_reply_at":"2027-01-01T00:50:32.391Z","clock_synced_at":"2027-01-01T00:50:29.000Z","memory_writes":0,"writes_available":100,"last_error":null}');
INSERT INTO "sign_states" VALUES('north-till','north',1798764632617,'{"agent":"north","protocol":"ncomm","replies":false,"showing":{"name":"ours","names":["ours"],"text":"Ours","source":"message","delivery":"sent","since":"2027-01-01T00:50:32.612Z"},"messages":[{"name":"ours","source":"message","priority":0,"group":"north","author":"clerk","due":true,"expires_at":null}],"last_reply_at":null,"clock_synced_at":null,"memory_writes":0,"writes_available":100,"last_error":null}');
INSERT INTO "sign_states" VALUES('north-door','north',1798764635916,'{"agent":"north","protocol":"medialed","replies":true,"showing":{"name":"ours","names":["ours"],"text":"Ours","source":"message","delivery":"confirmed","since":"2027-01-01T00:50:32.506Z"},"messages":[{"name":"ours","source":"message","priority":0,"group":"north","author":"clerk","due":true,"expires_at":null},{"name":"price","source":"message","priority":0,"group":"doors","author":"boss","due":true,"expires_at":null}],"last_reply_at":"2027-01-01T00:50:32.506Z","clock_synced_at":"2027-01-01T00:50:29.000Z","memory_writes":0,"writes_available":100,"last_error":null}');
CREATE TABLE store_id(id);
INSERT INTO "store_id" VALUES('9174946f7d3d3f44');
CREATE INDEX audit_by_outcome ON audit (outcome, id);
CREATE INDEX plays_by_hour ON plays (hour);
CREATE INDEX plays_by_agent ON plays (agent, hour, bytes);
COMMIT;
