-- Since when the stream has carried every change of each table, whole. A subscription that
-- needs anything older ends with an error instead of a silent gap.

create table rowcast.coverage (
  relation regclass primary key,
  membership text,
  since pg_lsn not null
);

-- Null unless the table is published in full, with whole old rows. The value changes whenever
-- the table leaves and rejoins the publication, or the publication's options are touched.
create function rowcast.membership(relation oid) returns text
language plpgsql stable set search_path = '' as $$
begin
  return (
    select member.oid || ':' || publication.xmin
    from pg_catalog.pg_publication publication
    join pg_catalog.pg_publication_rel member on member.prpubid = publication.oid
    join pg_catalog.pg_class root on root.oid = member.prrelid
    where publication.pubname = 'rowcast' and member.prrelid = relation
      and publication.pubinsert and publication.pubupdate and publication.pubdelete
      and publication.pubtruncate and publication.pubviaroot
      and member.prqual is null and member.prattrs is null
      and root.relreplident = 'f'
      and (root.relkind <> 'p' or not exists (
        -- pg_partition_tree would wait for a lock on every partition.
        with recursive tree(oid) as (
          select relation
          union all
          select inhrelid from pg_catalog.pg_inherits join tree on inhparent = tree.oid
        )
        select from tree join pg_catalog.pg_class part using (oid)
        where part.relkind <> 'p' and (part.relreplident <> 'f' or part.relpersistence <> 'p')
      ))
  );
end $$;

-- Restarts the coverage of every table whose membership changed while nobody was looking.
create function rowcast.note_coverage() returns void
language sql set search_path = '' as $$
  insert into rowcast.coverage (relation, membership, since)
  select prrelid, rowcast.membership(prrelid), pg_current_wal_insert_lsn()
  from pg_catalog.pg_publication_rel
  join pg_catalog.pg_publication publication on publication.oid = prpubid
  left join rowcast.coverage known on known.relation = prrelid
  where pubname = 'rowcast' and known.membership is distinct from rowcast.membership(prrelid)
  on conflict (relation) do update set membership = excluded.membership, since = excluded.since
  where coverage.membership is distinct from excluded.membership;
$$;
