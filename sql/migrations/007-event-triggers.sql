-- Following DDL inside its own transaction. Set-up attaches these functions where it may.
-- They never raise: at worst they warn, and leave the table to the next set-up.

-- The tables whose standing the current command may have changed.
create function rowcast.touched() returns oid[]
language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  command record;
  roots oid[] := '{}';
  look_around boolean := false;
begin
  for command in
    select command_tag, object_type, objid, relkind from pg_event_trigger_ddl_commands()
    left join pg_class on classid = 'pg_class'::regclass and oid = objid
    where schema_name is distinct from 'pg_temp'
  loop
    if command.relkind in ('r', 'p', 'f') then
      roots := roots || coalesce(pg_partition_root(command.objid), command.objid)::oid || array(
        select coalesce(pg_partition_root(inhparent), inhparent)::oid
        from pg_inherits where inhrelid = command.objid
      );
    end if;
    -- Postgres does not say which tables were granted, attached or detached.
    look_around := look_around or command.command_tag = 'ALTER SCHEMA'
      or (command.command_tag = 'GRANT' and command.object_type = 'TABLE')
      or (command.command_tag = 'ALTER TABLE' and command.relkind is not distinct from 'p');
  end loop;
  if look_around then roots := roots || rowcast.candidates(skip_published => true); end if;
  return array(select distinct unnest(roots));
end $$;

create function rowcast.follow(roots oid[], unbroken oid[]) returns void
language plpgsql set search_path = pg_catalog, pg_temp set lock_timeout = '200ms' as $$
declare
  result record;
  left_out int := 0;
begin
  if not exists (select from pg_publication where pubname = 'rowcast') then return; end if;
  perform set_config('rowcast.paused', 'on', true);
  perform rowcast.mend_publication();
  if roots is null then
    -- Any change to the publication itself gives every table a new membership.
    update rowcast.coverage set membership = rowcast.membership(relation)
    where relation::oid = any (unbroken) and membership <> rowcast.membership(relation);
  end if;

  for result in select * from rowcast.reconcile(null, roots, unbroken) loop
    if result.outcome = 'withdrawn' and pg_partition_root(result.relation) <> result.relation then
      continue;
    elsif result.outcome = 'withdrawn' then
      raise warning 'rowcast no longer streams %: %.', result.relation, result.reason;
    elsif result.outcome in ('busy', 'failed') then
      left_out := left_out + 1;
      if rowcast.membership(result.relation) is null and exists (
        select from pg_publication_rel join pg_publication publication on publication.oid = prpubid
        where pubname = 'rowcast' and prrelid = result.relation
      ) then
        -- It could not be repaired, and a published table without an identity refuses updates.
        begin
          perform rowcast.unpublish(result.relation);
        exception when others then null;
        end;
      end if;
    end if;
  end loop;
  if left_out > 0 then
    raise warning 'rowcast could not set up % table(s) in this transaction.', left_out
      using hint = 'A running server tries again by itself, unless it has --no-setup. Otherwise run `rowcast setup`.';
  end if;
  perform set_config('rowcast.paused', '', true);
end $$;

-- STABLE on purpose: its own query reads with the command's snapshot, and so sees which tables
-- were covered just before the command. The volatile functions that it calls see the outcome.
create function rowcast.on_ddl() returns event_trigger
language plpgsql stable security definer set search_path = pg_catalog, pg_temp set jit = off as $$
declare
  roots oid[];
  unbroken oid[];
begin
  if current_setting('rowcast.paused', true) = 'on' then return; end if;
  if tg_tag like '% PUBLICATION' then
    unbroken := array(
      select relation::oid from rowcast.coverage where membership = rowcast.membership(relation)
    );
  else
    roots := rowcast.touched();
    if roots = '{}' then return; end if;
    unbroken := array(
      select relation::oid from rowcast.coverage
      where relation::oid = any (roots) and membership = rowcast.membership(relation)
    );
  end if;
  perform rowcast.follow(roots, unbroken);
exception when others then
  raise warning 'rowcast could not follow this command: %', sqlerrm
    using hint = 'Run `rowcast doctor`.';
end $$;

create function rowcast.on_drop() returns event_trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
  dropped oid[];
begin
  dropped := array(
    select objid from pg_event_trigger_dropped_objects()
    where object_type = 'table' and not is_temporary
  );
  if dropped <> '{}' then perform rowcast.forget(dropped); end if;
exception when others then
  -- The next set-up sweeps up what is left.
  null;
end $$;
