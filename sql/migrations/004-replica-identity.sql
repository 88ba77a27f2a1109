-- Giving tables REPLICA IDENTITY FULL, and giving back what they had.

create function rowcast.widen_identity(root oid) returns void
language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  part record;
begin
  for part in
    select class.oid::regclass as relation, relreplident from unnest(rowcast.tree(root)) tree(oid)
    join pg_class class using (oid) where relreplident <> 'f'
  loop
    insert into rowcast.original_identity
    select part.relation, part.relreplident, index.relname, index.oid
    from (select) one
    left join pg_index on indrelid = part.relation and indisreplident
    left join pg_class index on index.oid = indexrelid
    on conflict (relation) do update set identity = excluded.identity,
      index_name = excluded.index_name, index_oid = excluded.index_oid;
    execute format('alter table only %s replica identity full', part.relation);
  end loop;
end $$;

-- Whether another publication has come to rely on FULL, so that updates would fail with only
-- `key` (an index, or null for none) as the identity.
create function rowcast.needs_full_identity(relation oid, key oid) returns boolean
language sql stable set search_path = pg_catalog, pg_temp as $$
  select coalesce(not bool_or(lists_columns) and bool_or(key is null or exists (
    -- A row filter depends on the columns that it reads.
    select attname from pg_depend
    join pg_attribute on attrelid = refobjid and attnum = refobjsubid
    where classid = 'pg_publication_rel'::regclass and objid = entry
    except
    select attname from pg_index
    join pg_attribute on attrelid = indrelid and attnum = any (indkey)
    where indexrelid = key
  )), false)
  from rowcast.other_publications(relation || array(
    select relid::oid from pg_partition_ancestors(relation)
  ));
$$;

create function rowcast.restore_identity(root oid) returns void
language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  tree oid[] := rowcast.tree(root);
  original rowcast.original_identity;
  key oid;
  clause text;
begin
  for original in delete from rowcast.original_identity where relation::oid = any (tree) returning *
  loop
    continue when (select relreplident from pg_class where oid = original.relation) <> 'f';

    select indexrelid, format('using index %I', relname) into key, clause
    from pg_index join pg_class on oid = indexrelid
    where indrelid = original.relation and indisunique and indisvalid
      and (oid = original.index_oid or relname = original.index_name)
      and not exists (
        select from pg_attribute
        where attrelid = indrelid and attnum = any (indkey[0:indnkeyatts - 1]) and not attnotnull
      )
    order by relname = original.index_name desc;
    if original.identity = 'n' then
      clause := 'nothing';
    elsif not found then
      clause := 'default';
      select indexrelid into key from pg_index
      where indrelid = original.relation and indisprimary and indimmediate;
    end if;

    if rowcast.needs_full_identity(original.relation, key) then
      raise warning 'rowcast: % keeps REPLICA IDENTITY FULL, which another publication needs.',
        original.relation;
    else
      execute format('alter table only %s replica identity %s', original.relation, clause);
    end if;
  end loop;
end $$;
