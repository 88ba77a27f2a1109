-- Hosted Postgres often allows no event triggers. A running server then polls instead.
do $$
begin
  if not exists (select from pg_event_trigger where evtname = 'rowcast_adopt') then
    create event trigger rowcast_adopt on ddl_command_end when tag in (
      'CREATE TABLE', 'CREATE TABLE AS', 'SELECT INTO', 'ALTER TABLE', 'CREATE FOREIGN TABLE',
      'ALTER FOREIGN TABLE', 'CREATE SCHEMA', 'ALTER SCHEMA', 'GRANT', 'CREATE PUBLICATION',
      'ALTER PUBLICATION'
    ) execute function rowcast.on_ddl();
    -- Also under session_replication_role = replica, which some migration tools set.
    alter event trigger rowcast_adopt enable always;
    raise info 'Created event trigger rowcast_adopt';
  end if;
  if not exists (select from pg_event_trigger where evtname = 'rowcast_forget') then
    create event trigger rowcast_forget on sql_drop execute function rowcast.on_drop();
    alter event trigger rowcast_forget enable always;
    raise info 'Created event trigger rowcast_forget';
  end if;
exception when insufficient_privilege then
  raise info 'This login may not create event triggers: new tables are adopted by a running server or the next set-up';
end $$;
