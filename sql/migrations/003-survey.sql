-- Which tables belong in the publication, and what each still needs. Nothing here writes or
-- locks a table of the application.

-- The options of the latest set-up, for the event trigger.
create table rowcast.scope (
  singleton boolean primary key default true check (singleton),
  schemas text[] not null,
  tables text[] not null,
  exclude_tables text[] not null,
  roles text[] not null
);

-- What REPLICA IDENTITY FULL replaced. The index is no regclass, because a restore loads this
-- table before it builds indexes: its name survives a restore, and its oid a rename.
create table rowcast.original_identity (
  relation regclass primary key,
  identity "char" not null,
  index_name name,
  index_oid oid
);

-- A table with its partitions. pg_partition_tree would wait for a lock on each.
create function rowcast.tree(root oid) returns oid[]
language plpgsql stable set search_path = pg_catalog, pg_temp as $$
begin
  return array(
    with recursive tree(oid) as (
      select root
      union all
      select inhrelid from tree join pg_inherits on inhparent = tree.oid
      where (select relispartition from pg_class where pg_class.oid = inhrelid)
    )
    select oid from tree
  );
end $$;

-- Every table that is published or could be.
create function rowcast.candidates(skip_published boolean default false) returns oid[]
language plpgsql stable set search_path = pg_catalog, pg_temp as $$
begin
  return array(
    select class.oid from pg_class class
    where relkind in ('r', 'p') and relpersistence <> 't' and class.oid >= 16384
      and relnamespace <> 'rowcast'::regnamespace
      and case
        when class.oid in (
          select prrelid from pg_publication_rel
          where prpubid = (select oid from pg_publication where pubname = 'rowcast')
        ) then relispartition or not skip_published
        else not relispartition
      end
  );
end $$;

-- The other publications that make Postgres check the replica identity of these tables.
create function rowcast.other_publications(relations oid[])
returns table (name name, entry oid, lists_columns boolean, omits_generated boolean)
language plpgsql stable set search_path = pg_catalog, pg_temp as $$
begin
  return query
  -- pubgencols, and the rule that goes with it, came with Postgres 18.
  select pubname, member.oid, member.prattrs is not null,
    coalesce(to_jsonb(publication) ->> 'pubgencols' = 'n', false)
  from pg_publication publication
  left join pg_publication_rel member on prpubid = publication.oid and prrelid = any (relations)
  where pubname <> 'rowcast' and (pubupdate or pubdelete)
    and (puballtables or member.oid is not null or exists (
      select from pg_publication_namespace join pg_class class on relnamespace = pnnspid
      where pnpubid = publication.oid and class.oid = any (relations)
    ));
end $$;

-- Why publishing a table would break writes or miss changes. Null if it is safe.
create function rowcast.obstacle(root oid, tree oid[]) returns text
language plpgsql stable set search_path = pg_catalog, pg_temp as $$
declare
  facts record;
  other record;
begin
  select relkind = 'p' as partitioned, relispartition, parts.*, columns.*,
    relkind = 'r' and exists (select from pg_inherits where inhparent = root) as inherited
  into facts
  from pg_class class,
    (select bool_or(relpersistence = 'u') as unlogged,
       bool_or(relkind = 'f') as remote
     from pg_class where oid = any (tree)) parts,
    (select bool_or(attgenerated = 'v') as virtual, bool_or(attgenerated = 's') as stored
     from pg_attribute where attrelid = any (tree) and attnum > 0 and not attisdropped) columns
  where class.oid = root;

  if facts.relispartition then return 'it is a partition, and streams as its root table'; end if;
  if facts.unlogged and facts.partitioned then return 'one of its partitions is unlogged'; end if;
  if facts.unlogged then return 'it is unlogged'; end if;
  if facts.remote then return 'one of its partitions is a foreign table'; end if;
  if facts.virtual then return 'it has a virtual generated column'; end if;
  if facts.inherited then return 'other tables inherit from it'; end if;

  for other in select * from rowcast.other_publications(tree) loop
    if other.lists_columns then
      return format('publication %I has a column list for it', other.name);
    elsif other.omits_generated and facts.stored then
      return format('publication %I leaves out its generated columns', other.name);
    end if;
  end loop;

  -- A new partition inherits a primary key, but not REPLICA IDENTITY FULL. With neither, its
  -- updates would fail until somebody ran set-up.
  if facts.partitioned
    and not exists (select from pg_index where indrelid = root and indisprimary and indimmediate)
    and not exists (
      select from pg_event_trigger where evtname = 'rowcast_adopt' and evtenabled in ('A', 'O')
    )
  then
    return 'it is partitioned, has no primary key, and no event trigger guards new partitions';
  end if;
  return null;
end $$;

-- The action is 'adopt', 'withdraw' or null. A published table stays whatever `scope` says,
-- since another node may serve it; only the latest set-up's exclusions take one out.
-- The planner settings keep every step an index lookup, however stale the catalog's statistics.
create function rowcast.survey(scope rowcast.scope, relations oid[])
returns table (relation regclass, published boolean, obstacle text, action text, owned boolean)
language plpgsql stable set search_path = pg_catalog, pg_temp
set enable_seqscan = off set jit = off set plan_cache_mode = force_generic_plan as $$
declare
  publication oid := (select oid from pg_publication where pubname = 'rowcast');
  excluded text[] := (select exclude_tables from rowcast.scope);
  roles oid[] := array(select oid from pg_roles where rolname = any (scope.roles));
  class record;
  names text[];
  tree oid[];
  wanted boolean;
begin
  foreach relation in array relations loop
    select relname, relkind, relowner, nspname,
      exists (
        select from pg_publication_rel where prrelid = relation and prpubid = publication
      ) as listed
    into class
    from pg_class join pg_namespace namespace on namespace.oid = relnamespace
    where pg_class.oid = relation and relkind in ('r', 'p') and nspname <> 'rowcast';
    continue when not found;

    names := array[class.relname::text, class.nspname || '.' || class.relname];
    tree := case class.relkind when 'p' then rowcast.tree(relation) else array[relation::oid] end;
    published := class.listed;
    wanted := published;
    if not wanted and class.nspname = any (scope.schemas)
      and (scope.tables = '{}' or names && scope.tables) and not names && scope.exclude_tables
    then
      wanted := exists (
        select from unnest(roles) role where has_any_column_privilege(role, relation, 'select')
      );
    end if;
    obstacle := case
      when not wanted then null
      when names && excluded then 'it is named in --exclude-tables'
      else rowcast.obstacle(relation, tree)
    end;

    action := null;
    if wanted and obstacle is null then
      perform from rowcast.coverage known
      where known.relation = survey.relation
        and known.membership = rowcast.membership(survey.relation);
      if not found then action := 'adopt'; end if;
    elsif published or exists (
      select from rowcast.original_identity original where original.relation::oid = any (tree)
    ) then
      action := 'withdraw';
    end if;

    owned := pg_has_role(class.relowner, 'usage');
    if wanted or action is not null then return next; end if;
  end loop;
end $$;
